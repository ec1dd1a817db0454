"""Rounding to what the encoding carries, so that what is tested is exactly what is sent."""

from retrigger.inputs.validation import validate
from retrigger.instrument.catalogue import Catalogue
from retrigger.parameters.model import ParameterSet
from retrigger.telecommand.dictionary import Dictionary
from retrigger.telecommand.leaves import flatten, overlay


def round_parameters(parameters: ParameterSet, dictionary: Dictionary) -> ParameterSet:
    """A value beyond the dictionary's range is kept: it can be studied, though not sent."""
    values = flatten(parameters)
    rounded = {leaf: slot.encoding.round(values[leaf]) for leaf, slot in dictionary.slots.items()}
    return validate(ParameterSet, overlay(parameters, rounded), _source("parameters", dictionary))


def round_catalogue(catalogue: Catalogue, dictionary: Dictionary) -> Catalogue:
    if dictionary.catalogue is None:
        return catalogue
    encodings = dictionary.catalogue.encodings.items()
    sources = [
        {"name": source.name} | {key: way.round(getattr(source, key)) for key, way in encodings}
        for source in catalogue.sources
    ]
    return validate(Catalogue, {"sources": sources}, _source("catalogue", dictionary))


def _source(what: str, dictionary: Dictionary) -> str:
    return f"The {what}, once rounded for the telecommand dictionary {dictionary.name!r}"
