"""Telling a source's shadow from a particle shower or an electronic glitch.

Extra counts in any region of the detector resemble the shadow from some direction, but only in
the large: they are bright where that shadow is bright on average. A real shadow also has the
mask's fine pattern. So the source is fitted a second time, from the differences between pixels
of one small tile alone. A source keeps its brightness in that fit, and an artefact loses it.

Wavelet cleaning leaves a dark rim around such a region. Where the rim falls on pixels that counted
next to nothing, the sky image shows a high peak that no shadow fits at all.
"""

import numpy as np

from retrigger.arrays import Flags, Floats, Singles

TILE_PIXELS = 4
"""Under two mask cells, and a divisor of ECLAIRs' modules and sectors."""

# A peak is an artefact if its shadow fits at less than this share of its S/N in the sky image.
# Real sources reach 0.95, and 0.7 during a glitch.
_MIN_FITTED_SHARE = 0.6
# So it is if the fine pattern shows less than this share of its brightness...
_MIN_FINE_SHARE = 0.6
# ...by this many deviations.
_MIN_SHORTFALL_SIGMA = 4.0
# On an uneven detector no significance is asked for. On a very uneven one, whose tiles scatter
# by so many times their Poisson variance, the peak has to prove itself: its fine pattern alone
# must stand above the highest noise peak of a sky image.
_UNEVEN_SIGMA = 6.0
_VERY_UNEVEN_DISPERSION = 1.5
_MIN_FINE_SNR = 4.5
# A mask whose cells are much wider than a tile has too little fine pattern to judge by.
_MIN_FINE_POWER = 0.1


def is_artefact(
    shadow: Singles, cleaned: Singles, variance: Singles, used: Flags, image_snr: float = 0
) -> bool:
    """Whether the counts that a source was fitted to are something other than its shadow.

    The first four are detector images. `shadow` is the source's illumination, cleaned as the counts
    were, and `variance` is that of the counts before cleaning. The counts may be weighted.
    `image_snr` is what the `used` pixels give in the sky image, if the source was found in one.
    """
    shadow_tiles, counts, variances, usable = (
        _tiles(image * used) for image in (shadow, cleaned, variance, used)
    )
    noise = np.sqrt(np.sum(shadow_tiles**2 * variances))
    fitted_snr = np.sum(shadow_tiles * counts) / noise if noise else 0
    if fitted_snr < _MIN_FITTED_SHARE * image_snr:
        return True

    power = np.sum(shadow_tiles**2)
    tile_means = shadow_tiles.sum(axis=1) / np.maximum(usable.sum(axis=1), 1)
    fine = (shadow_tiles - tile_means[:, None]) * usable
    if np.sum(fine**2) <= _MIN_FINE_POWER * power or not variances.any():
        return False

    # Each fit is a weighted sum of the counts, which gives its variance too.
    whole_fit = shadow_tiles / power
    amplitude = np.sum(whole_fit * counts)
    unexplained = (counts - amplitude * shadow_tiles).sum(axis=1)
    tile_variance = variances.sum(axis=1)
    fine_fit = fine * _tile_weights(unexplained, variances)[:, None]
    fine_fit /= np.sum(fine_fit * fine)
    fine_amplitude = np.sum(fine_fit * counts)

    is_fainter = fine_amplitude < _MIN_FINE_SHARE * amplitude
    if _is_uneven(unexplained, tile_variance, amplitude**2 * power):
        # A sharp edge or a line has fine detail too, but only in the few tiles that it crosses.
        misfits = np.sum(fine_fit * (counts - fine_amplitude * shadow_tiles), axis=1)
        fine_error = np.sqrt(max(np.sum(fine_fit**2 * variances), np.sum(misfits**2)))
        # Over the whole detector, and over the part that this direction sees.
        dispersion = max(
            np.sum(weights * unexplained**2) / max(np.sum(weights * tile_variance), 1e-12)
            for weights in (1, tile_means**2)
        )
        is_unproven = fine_amplitude < _MIN_FINE_SNR * fine_error
        return bool(is_fainter or (is_unproven and dispersion > _VERY_UNEVEN_DISPERSION))
    shortfall_error = np.sqrt(np.sum((whole_fit - fine_fit) ** 2 * variances))
    return bool(is_fainter and amplitude - fine_amplitude > _MIN_SHORTFALL_SIGMA * shortfall_error)


def _tiles(image: Singles | Flags) -> Floats:
    """A row of pixels for each tile. Tiles that overhang the detector are filled with zeros."""
    rows, columns = (-(-size // TILE_PIXELS) for size in image.shape)
    padded = np.zeros((rows * TILE_PIXELS, columns * TILE_PIXELS))
    padded[: image.shape[0], : image.shape[1]] = image
    by_tile = padded.reshape(rows, TILE_PIXELS, columns, TILE_PIXELS).swapaxes(1, 2)
    return by_tile.reshape(rows * columns, -1)


def _tile_weights(unexplained: Floats, variances: Floats) -> Floats:
    """Little weight for tiles with far too many counts, such as those along a particle's track."""
    tile_variance = variances.sum(axis=1)
    usual_variance = tile_variance.mean()
    is_crowded = unexplained > 3 * np.sqrt(usual_variance)
    if is_crowded.any():
        # Where most tiles are empty a single photon is many deviations, and yet no crowd.
        counting = np.sort(variances[variances > 0].astype(np.float32))  # faster than `np.median`
        one_photon = np.sqrt((counting[len(counting) // 2] + counting[~(len(counting) // 2)]) / 2)
        is_crowded = unexplained > 3 * np.sqrt(usual_variance) + 2 * one_photon
    crowding = np.maximum(tile_variance / usual_variance, 1)
    return np.where(is_crowded, crowding**-2, 1)


def _is_uneven(unexplained: Floats, tile_variance: Floats, source_power: float) -> bool:
    """Whether the tiles differ by more than noise, and by more than the source itself explains."""
    excess = np.sum(unexplained**2 - tile_variance)
    noise = tile_variance.mean() * np.sqrt(2 * len(tile_variance))
    return bool(excess > _UNEVEN_SIGMA * noise and excess > TILE_PIXELS**2 * source_power)
