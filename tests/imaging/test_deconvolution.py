import numpy as np
import pytest

from retrigger.imaging._fft.transform import new_panels, plan_for, transform
from retrigger.imaging.deconvolution import Deconvolver
from retrigger.imaging.statistics import measure, snr_image
from retrigger.instrument.builtin import eclairs, isgri
from retrigger.instrument.camera import Camera, camera_of
from retrigger.instrument.model import pattern_of


def odd_camera(rows, columns, cells):
    pattern = pattern_of(np.random.default_rng(1).random(cells) < 0.45)
    changes = {"pattern": pattern, "cross_mm": None}
    return Camera(eclairs().replace(detector={"rows": rows, "columns": columns}, mask=changes))


@pytest.mark.parametrize("length", [16, 20, 32, 40, 64, 125, 200, 256, 400, 512])
def test_the_fft_is_numpys(length):
    plan, panel = plan_for(length), new_panels(length)
    panel[:] = np.random.default_rng(length).normal(size=panel.shape)
    signal = panel[:, 0] + 1j * panel[:, 1].astype(float)
    transform(panel, plan, False)
    expected = np.fft.fft(signal, axis=0)[np.argsort(plan.frequency_places)]
    np.testing.assert_allclose(panel[:, 0] + 1j * panel[:, 1], expected, atol=1e-4)
    transform(panel, plan, True)
    restored = (panel[:, 0] + 1j * panel[:, 1]) / length
    np.testing.assert_allclose(restored, signal[-np.arange(length)], atol=1e-5)


@pytest.mark.parametrize("instrument", [eclairs(), isgri()], ids=["eclairs", "isgri"])
@pytest.mark.parametrize("dead_share", [0, 0.2])
def test_a_flat_shadowgram_images_to_zero(instrument, dead_share):
    camera = camera_of(instrument)
    used = instrument.detector.present & (
        np.random.default_rng(0).random(camera.shape) >= dead_share
    )
    used[:8, :12] &= dead_share == 0
    flat = np.float32(13) * used
    snr = snr_image(Deconvolver(camera, used, 50)(flat, flat))
    assert np.isfinite(snr).mean() > 0.9
    assert np.nanmax(np.abs(snr)) < 0.01


@pytest.mark.parametrize(
    "camera",
    [camera_of(eclairs()), odd_camera(17, 33, (9, 20)), odd_camera(40, 16, (31, 7))],
    ids=["eclairs", "17x33", "40x16"],
)
def test_each_sky_pixel_is_the_balanced_sum(camera):
    rng = np.random.default_rng(2)
    used = rng.random(camera.shape) > 0.1
    raw = (rng.poisson(20, camera.shape) * used).astype(np.float32)
    cleaned = (rng.normal(0, 5, camera.shape) * used).astype(np.float32)
    deconvolver = Deconvolver(camera, used, 20)
    counts, variance = deconvolver(cleaned, raw)

    rows, columns = camera.shape
    margins = (rows - 1,) * 2, (columns - 1,) * 2
    opened, closed = (
        np.pad(m, margins) for m in (camera.resampled_mask, 1 - camera.resampled_mask)
    )
    coded = np.argwhere(deconvolver.coded)
    for row, column in [*coded[rng.choice(len(coded), 60)], coded[0], coded[-1]]:
        under = np.s_[row : row + rows, column : column + columns]
        balance = (opened[under] * used).sum() / (closed[under] * used).sum()
        decoding = opened[under] - balance * closed[under]
        assert counts[row, column] == pytest.approx((decoding * cleaned).sum(), abs=0.05)
        assert variance[row, column] == pytest.approx((decoding**2 * raw).sum(), rel=1e-3)


def test_directions_coded_on_too_few_pixels_are_left_out():
    camera = camera_of(eclairs())
    coded = Deconvolver(camera, np.ones(camera.shape, bool), 50).coded
    # Sky pixel (r, c) near the corner is coded on (r + 1) x (c + 1) detector pixels.
    assert coded[4, 9] and not coded[6, 6]


def test_statistics_leave_out_excluded_and_empty_pixels():
    rng = np.random.default_rng(3)
    sky = np.stack([rng.normal(0, 3, (50, 41)), np.full((50, 41), 4.0)]).astype(np.float32)
    searched = rng.random((50, 41)) > 0.3
    sky[0, ~searched], sky[1, :5] = 1000, 0
    snr = sky[0, 5:][searched[5:]] / 2
    expected = snr.max(), snr.min(), snr.std(), snr.size
    assert measure(sky, searched) == pytest.approx(expected, abs=1e-4)
