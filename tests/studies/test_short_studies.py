"""The quick modes, through the real mask where a figure of the paper's depends on it."""

import json

import pytest

from retrigger.instrument.builtin import eclairs
from retrigger.studies import centre, cleaning, ridge, wavelet


def test_the_wavelet_study_confirms_the_papers_choice(real_eclairs):
    report = wavelet.run_study(real_eclairs, quick=True)
    std, snr = report.values["std_20min"], report.values["snr"]
    reference = {"fit": 1.01, "h3, 2": 0.77, "h3, 3": 1.0, "h3, 4": 1.21, "h5, 4": 1.41}
    # One image's standard deviation scatters by about 1.5%.
    assert {key: std[key] for key in reference} == pytest.approx(reference, rel=0.05)
    assert std["none"] > 2.9
    assert "nearest 1 for h3, 3" in report.findings[0]
    assert snr["h3, 3"] / snr["fit"] == pytest.approx(13.44 / 14.34, abs=0.01)


@pytest.fixture(scope="module")
def report():
    return cleaning.run_study(eclairs(), quick=True)


def test_both_methods_clean_but_an_unfiltered_source_model_does_not(report):
    values = report.values
    assert "Sco X-1" in report.findings[0]
    for scene in ("earth", "sources"):
        residual, std = values[f"{scene}_residual"], values[f"{scene}_std"]
        for method in ("fit", "wavelet"):
            assert residual[method] < residual["none"] / 4
            assert 0.8 < std[method] < 1.1 < std["none"]
    residual = values["sources_residual"]
    assert residual["wavelet, model not filtered"] > 4 * residual["wavelet"]


def test_the_ridge_shows_only_when_aligned_with_the_cross(real_eclairs):
    values = ridge.run_study(real_eclairs, quick=True).values
    assert values["flux"]["aligned"] == pytest.approx(0.549, abs=0.002)
    # Its flux on about 400 cm2 of open detector, less the cosine and the partial coding.
    assert 0.8 < values["ridge_rate"]["aligned"] / (0.549 * 410) < 1
    std = values["std"]
    assert std["aligned"] > std["tilted 45°"] + 0.1
    assert std["tilted 45°"] == pytest.approx(std["no ridge"], abs=0.07)
    assert values["std_paper_rates"]["aligned"] == pytest.approx(1.1, abs=0.1)
    assert values["max"]["tilted 45°"] < 5.5 < 6 < values["max"]["aligned"]


@pytest.fixture(scope="module")
def centre_report(real_eclairs):
    return centre.run_study(real_eclairs, quick=True)


@pytest.mark.parametrize("method", ["fit", "wavelet"])
def test_fitting_sources_tames_the_galactic_centre(centre_report, method):
    std = {key: values[method] for key, values in centre_report.values.items()}
    assert std["ideal"] > 50
    assert std["uncorrected"] > 10 * std["corrected"]
    assert 1.3 < std["earth"] < 3
    assert std["most"] < 1.2 < std["corrected"]


def test_a_report_draws_with_no_network(report, tmp_path, browser):
    path = report.write(tmp_path)
    assert json.loads(path.with_suffix(".json").read_text())["values"] == report.values
    with browser.new_context(offline=True) as context:
        context.set_default_timeout(120_000)
        page, problems = context.new_page(), []
        page.on("pageerror", lambda error: problems.append(error))
        page.on("requestfailed", lambda request: problems.append(request.url))
        page.goto(path.as_uri())
        page.wait_for_function("document.querySelectorAll('.plot-container').length == 3")
        text = page.inner_text("body")
    assert not problems
    assert "stand-in mask" in text
    assert f"close to 1\t{report.values['earth_std']['none']:.2f}" in text
