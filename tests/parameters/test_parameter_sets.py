from pathlib import Path

import pytest
from pydantic import ValidationError

from retrigger.errors import InputError
from retrigger.parameters.files import load_parameters, parameters_to_yaml, parse_parameters
from retrigger.parameters.presets import PRESETS

PAPER = PRESETS["paper"]


@pytest.mark.parametrize("name", PRESETS)
def test_a_preset_survives_yaml(name):
    restored = parse_parameters(parameters_to_yaml(PRESETS[name]), "set.yaml")
    assert restored.content_hash == PRESETS[name].content_hash


def test_the_paper_preset_is_the_joint_rule():
    for row in PAPER.image_trigger.snr_thresholds:
        assert row == pytest.approx([6.5 + scale / 3 for scale in range(7)], abs=0.005)
    assert {value for row in PAPER.image_trigger.ratio_thresholds for value in row} == {6.5}


def test_the_hash_follows_the_values_and_not_their_spelling():
    short = parse_parameters("image_trigger: {snr_thresholds: 7}", "a")
    long = parse_parameters(f"image_trigger: {{snr_thresholds: {[[7.0] * 7] * 4}}}", "b")
    assert short.content_hash == long.content_hash != PAPER.content_hash
    assert short.processing_hash == PAPER.processing_hash != PRESETS["flight"].processing_hash


def test_a_set_cannot_be_changed():
    with pytest.raises(ValidationError):
        PAPER.cleaning.method = "wavelet"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("cleaning: {metod: fit}", "method"),
        ("cleaning: {wavelet_scale: 9}", "wavelet_scale"),
        ("cleaning: {fitted_sources: true}", "expected a number"),
        ("image_trigger: {snr_thresholds: [7, 7]}", "one row of 7"),
        ("image_trigger: {snr_thresholds: .nan}", "snr_thresholds"),
        ("image_trigger: {snr_thresholds: 4, ratio_thresholds: 0}", "peak_floor_snr"),
        ("rate_trigger: {excess_thresholds: 4}", "excess_floor_snr"),
        ("strips: [{e_min_kev: 4, e_max_kev: 20}]", "strips"),
        (f"strips: {[{'e_min_kev': 20, 'e_max_kev': 4}] * 4}", "below e_max_kev"),
        ("format_version: 2", "format_version"),
    ],
)
def test_a_bad_value_is_refused_by_name(text, cause):
    with pytest.raises(InputError, match=f"(?s)set.yaml.*{cause}"):
        parse_parameters(text, "set.yaml")


def test_an_unknown_preset_lists_the_known_ones():
    with pytest.raises(InputError, match="paper-wavelet"):
        load_parameters("wavelet")


def test_every_parameter_is_described_and_in_the_manual():
    manual = (Path(__file__).parents[2] / "docs" / "reference-parameters.md").read_text()
    sections = {name: PAPER.strips[0] if name == "strips" else value for name, value in PAPER}
    del sections["format_version"]
    for section, model in sections.items():
        for name, field in type(model).model_fields.items():
            assert f"`{section}.{name}` | " in manual and field.description in manual
