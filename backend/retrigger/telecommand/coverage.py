"""Parameters that are newer than a mission's dictionary, which therefore says nothing of them.

Such a dictionary keeps working. Where the built-in one calls the new parameter ground-only, it is
so for the mission too. Any other lives on board, and no update can change it until it is listed.
"""

from retrigger.errors import InputError
from retrigger.parameters.model import ParameterSet
from retrigger.telecommand import leaves
from retrigger.telecommand.dictionary import Dictionary
from retrigger.telecommand.dictionary_files import load_dictionary


def uncarried_leaves(dictionary: Dictionary) -> list[str]:
    """What lives on board, and has no id in this dictionary."""
    builtin = load_dictionary()
    return [leaf for leaf in dictionary.unlisted_leaves if not builtin.is_marked_ground_only(leaf)]


def uncarried_departures(parameters: ParameterSet, dictionary: Dictionary) -> dict[str, object]:
    """The values of those leaves that are not their default."""
    return _differences(ParameterSet(), parameters, dictionary)


def refuse_uncarried_change(
    baseline: ParameterSet, target: ParameterSet, dictionary: Dictionary, source: str
) -> None:
    """Otherwise the target would be recorded as on board with a value that was never sent."""
    if changed := _differences(baseline, target, dictionary):
        names = ", ".join(dict.fromkeys(map(leaves.field_name, changed)))
        raise InputError(
            source,
            f"it changes {names}, which the dictionary {dictionary.name!r} cannot carry",
            "Keep the baseline's value, or list it in the dictionary under `parameters` "
            "or `ground_only`.",
        )


def _differences(old: ParameterSet, new: ParameterSet, dictionary: Dictionary) -> dict[str, object]:
    uncarried = uncarried_leaves(dictionary)
    if not uncarried:
        return {}
    before = leaves.flatten(old) | leaves.list_values(old)
    after = leaves.flatten(new) | leaves.list_values(new)
    return {leaf: after[leaf] for leaf in uncarried if after[leaf] != before[leaf]}
