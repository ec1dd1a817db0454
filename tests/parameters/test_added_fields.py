"""A later release, played by subclasses that have more fields."""

from typing import Annotated

import pytest

from retrigger.frozen import ADDED, Frozen
from retrigger.instrument.catalogue import Catalogue, Source
from retrigger.parameters.fields import ImageTable, parameter
from retrigger.parameters.model import ImageTrigger, ParameterSet, Pixels
from retrigger.parameters.presets import PRESETS


class LaterTrigger(ImageTrigger):
    later_thresholds: Annotated[ImageTable, ADDED] = parameter(12, "One number fills the table")


class LaterPixels(Pixels):
    later_map: Annotated[tuple[float, ...] | None, ADDED] = None


class LaterSection(Frozen):
    wait_s: float = 20


class LaterSet(ParameterSet):
    image_trigger: LaterTrigger = LaterTrigger()
    pixels: LaterPixels = LaterPixels()
    later_section: Annotated[LaterSection, ADDED] = LaterSection()


class LaterSource(Source):
    later_flag: Annotated[bool, ADDED] = False


class LaterCatalogue(Catalogue):
    sources: tuple[LaterSource, ...] = ()


@pytest.mark.parametrize("name", PRESETS)
def test_added_fields_at_their_default_change_no_hash(name):
    stored = PRESETS[name]
    later = LaterSet.model_validate(stored.model_dump())
    for same in (later, later.replace(image_trigger={"later_thresholds": [12.0] * 7})):
        assert same.content_hash == stored.content_hash
        assert same.processing_hash == stored.processing_hash


@pytest.mark.parametrize(
    ("change", "is_retunable"),
    [
        ({"image_trigger": {"later_thresholds": 13}}, True),
        ({"pixels": {"later_map": [1]}}, False),
        ({"later_section": {"wait_s": 21}}, False),
    ],
)
def test_any_other_value_of_an_added_field_counts(change, is_retunable):
    changed = LaterSet().replace(**change)
    assert changed.content_hash != LaterSet().content_hash
    assert (changed.processing_hash == LaterSet().processing_hash) == is_retunable


def test_a_field_can_be_added_to_the_members_of_a_list():
    crab = {"name": "Crab", "ra_deg": 83.6, "dec_deg": 22}
    stored_hash = Catalogue(sources=[crab]).content_hash
    assert LaterCatalogue(sources=[crab]).content_hash == stored_hash
    assert LaterCatalogue(sources=[crab | {"later_flag": True}]).content_hash != stored_hash
