"""Rounding to what the encoding carries, so that what is tested is exactly what is sent."""

from retrigger.inputs.validation import validate
from retrigger.instrument.catalogue import Catalogue
from retrigger.parameters.model import ParameterSet
from retrigger.telecommand.dictionary import Dictionary
from retrigger.telecommand.efficiency_runs import round_tables
from retrigger.telecommand.leaves import flatten, overlay


def round_parameters(parameters: ParameterSet, dictionary: Dictionary) -> ParameterSet:
    """A value beyond the dictionary's range is kept: it can be studied, though not sent."""
    values = flatten(parameters)
    rounded = {leaf: slot.encoding.round(values[leaf]) for leaf, slot in dictionary.slots.items()}
    result = validate(ParameterSet, overlay(parameters, rounded), _source("parameters", dictionary))
    return round_tables(result, dictionary.efficiency_tables)


def round_catalogue(catalogue: Catalogue, dictionary: Dictionary) -> Catalogue:
    if dictionary.catalogue is None:
        return catalogue
    encodings = dictionary.catalogue.encodings.items()
    sources = [
        source.model_dump() | {key: way.round(getattr(source, key)) for key, way in encodings}
        for source in catalogue.sources
    ]
    return validate(Catalogue, {"sources": sources}, _source("catalogue", dictionary))


def describe_rounding(parameters: ParameterSet, dictionary: Dictionary) -> str:
    """A sentence on what `round_parameters` changes; empty if nothing."""
    result = round_parameters(parameters, dictionary)
    given, rounded = flatten(parameters), flatten(result)
    changed = [leaf for leaf in given if given[leaf] != rounded[leaf]]
    if not changed:
        is_exact = result.pixels.efficiency_tables == parameters.pixels.efficiency_tables
        return "" if is_exact else "rounded the efficiency tables to what a telecommand carries."
    example = f"{changed[0]} from {given[changed[0]]} to {rounded[changed[0]]}"
    return f"rounded {len(changed)} value(s) to what a telecommand carries, such as {example}."


def _source(what: str, dictionary: Dictionary) -> str:
    return f"The {what}, once rounded for the telecommand dictionary {dictionary.name!r}"
