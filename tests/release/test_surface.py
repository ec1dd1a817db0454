"""Programs written against a release keep working."""

import copy

import pytest

from retrigger.api.application import create_app
from tests.release import surface
from tests.release.openapi_breaks import openapi_breaks


def test_every_route_takes_and_gives_what_it_did(released):
    assert list(openapi_breaks(released.openapi, create_app().openapi())) == []


def test_every_command_takes_what_it_did(released):
    today = surface.commands()
    for command, inputs in released.surface["commands"].items():
        assert command in today
        for name, old in inputs.items():
            assert name in today[command], f"`retrigger {command}` has lost {name}"
            new = today[command][name]
            assert new["is_switch"] == old["is_switch"], (command, name)
            assert new["takes_many"] >= old["takes_many"], (command, name)
            if new["choices"]:
                assert old["choices"] and set(old["choices"]) <= set(new["choices"])
        for name, new in today[command].items():
            was_required = inputs.get(name, {}).get("required")
            assert was_required or not new["required"], f"`retrigger {command}` now needs {name}"


def test_every_python_name_takes_the_arguments_that_it_did(released):
    today = surface.python_names()
    for name, old in released.surface["python_names"].items():
        assert name in today, f"retrigger.{name} is gone"
        assert (old is None) == (today[name] is None), f"{name} was or has become a function"
        old, new = old or [], today[name] or []
        by_position = [argument for argument in old if argument["kind"] != "keyword-only"]
        assert [a["name"] for a in new[: len(by_position)]] == [a["name"] for a in by_position]
        added = {argument["name"]: argument for argument in new}
        for argument in old:
            assert argument["name"] in added, f"{name} has lost {argument['name']}"
            same = added.pop(argument["name"])
            assert same["kind"] in (argument["kind"], "positional or keyword"), name
            assert argument["default"] in (None, same["default"]), f"{name}: another default"
        for argument in added.values():
            assert argument["default"] or "variadic" in argument["kind"], f"{name} needs more"


def test_every_setting_is_still_read(released):
    assert set(released.surface["settings"]) <= set(surface.settings())


def test_what_is_built_in_keeps_its_hash(released):
    """If this fails, mark the new field ADDED (see frozen.py), or add a new preset instead."""
    old, today = released.surface["built_in_hashes"], surface.built_in_hashes()
    assert {name: today.get(name) for name in old} == old


def test_no_released_migration_is_edited(released):
    old, today = released.surface["migrations"], surface.migrations()
    assert {name: today.get(name) for name in old} == old


def _properties(document, schema):
    return document["components"]["schemas"][schema]["properties"]


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda d: d["paths"]["/api/v1/runs"].pop("post"), "POST /api/v1/runs is gone"),
        (lambda d: d["paths"]["/api/v1/runs"]["get"]["parameters"].clear(), "dump_id is gone"),
        (lambda d: _properties(d, "Candidate").pop("snr"), "items[]: snr is gone"),
        (lambda d: _properties(d, "Candidate")["snr"].update(type="string"), "was number"),
        (lambda d: _properties(d, "CommentIn")["text"].update(maxLength=5), "maxLength is now 5"),
        (lambda d: d["components"]["schemas"]["RunIn"]["required"].append("x"), "now required"),
        (lambda d: d["components"]["schemas"]["Role"]["enum"].pop(), "lost the values"),
    ],
)
def test_the_comparison_of_routes_sees_each_kind_of_break(released, damage, message):
    damaged = copy.deepcopy(released.openapi)
    damage(damaged)
    assert any(message in found for found in openapi_breaks(released.openapi, damaged))
