import pytest
from pydantic import BaseModel, Field

from retrigger.errors import InputError
from retrigger.inputs.text import read_file
from retrigger.inputs.validation import validate
from retrigger.inputs.yaml_files import parse_yaml


def test_values_are_typed_as_people_read_them():
    text = "a: 010\nb: 1:30\nc: no\nd: 1e3\ne: 0x1F\nf: '7'\ng: TRUE\nh:\n2: 2026-01-01"
    assert parse_yaml(text.encode("utf-16"), "f") == {
        "a": 10, "b": "1:30", "c": "no", "d": 1000.0, "e": 31, "f": "7", "g": True, "h": None,
        "2": "2026-01-01",
    }  # fmt: skip


def test_pasted_text_reads_as_it_looks():
    assert parse_yaml("a:\n\u00a0\u00a0b:\u00a0e\u0301", "f") == {"a": {"b": "\u00e9"}}


def test_aliases_and_merges_are_expanded():
    assert parse_yaml("a: &a {x: 1, y: 2}\nb: {y: 3, <<: *a}", "f")["b"] == {"x": 1, "y": 3}


ALIAS_BOMB = "a0: &a0 [1, 1]\n" + "".join(
    f"a{n}: &a{n} [*a{n - 1}, *a{n - 1}]\n" for n in range(1, 40)
)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("# nothing", "empty"),
        ("- 1", "not a YAML mapping"),
        ("a: 1\nb: 2\na: 3", "line 3: 'a' is given twice"),
        ("a: 1\n---\na: 2", "several YAML documents"),
        ("a:\n\tb: 1", "line 2.*tabs"),
        ("a: !!python/name:print", "tag"),
        ("a: &a [*a]", "no complete anchor"),
        pytest.param("a: " + "[" * 50, "nested more than 20", id="deep"),
        pytest.param(ALIAS_BOMB, "expands to more than", id="aliases"),
        pytest.param("a: " + "x" * 2**22, "larger than the limit of 4 MiB", id="large"),
    ],
)
def test_unsafe_or_unclear_yaml_is_refused(text, message):
    with pytest.raises(InputError, match=f"f.yaml: .*{message}"):
        parse_yaml(text, "f.yaml")


class Strip(BaseModel, extra="forbid"):
    threshold: float = Field(6.5, gt=0)


class Settings(BaseModel, extra="forbid"):
    method: str = "fit"
    strips: tuple[Strip, ...] = Field((Strip(),), min_length=1)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({"metod": "fit"}, "unknown name 'metod' (the nearest valid name is 'method')."),
        ({"strips": [{"treshold": 1}]}, "(the nearest valid name is 'threshold'). Correct it"),
        ({"threshold": 1}, "the nearest valid name is 'strips.threshold'"),
        ({"strips": [{"threshold": -1}]}, "strips[0].threshold is -1: should be greater than 0"),
        ({"strips": [{"threshold": "6,5"}]}, "write decimals with a point"),
    ],
)
def test_validation_names_the_value_or_the_nearest_name(data, message):
    with pytest.raises(InputError) as refusal:
        validate(Settings, data, "f.yaml")
    assert message in str(refusal.value)


def test_an_unreadable_path_is_named(tmp_path):
    with pytest.raises(InputError, match="absent: there is no such file"):
        read_file(tmp_path / "absent")
    with pytest.raises(InputError, match="folder"):
        read_file(tmp_path)
