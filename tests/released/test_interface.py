"""A program written against a release keeps working: its names, arguments, flags and JSON keys stay."""

import inspect
import json
import re
from pathlib import Path

import pytest
import typer

from circuitsyn.cli.main import app
from circuitsyn.devices.registry import BUILT_IN
from circuitsyn.learning import describe

POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


def each(file):
    """Run a test on every entry of that file, in every release."""
    return pytest.mark.parametrize(
        ("key", "entry"),
        [
            pytest.param(key, entry, id=f"{path.parent.name} {key}")
            for path in sorted(Path(__file__).parent.glob(f"*/{file}"))
            for key, entry in json.loads(path.read_text()).items()
        ],
    )


def assert_takes(function, arguments):
    """Every call that suited `arguments` still means the same."""
    now = dict(inspect.signature(function).parameters)
    order = list(now)
    for place, (name, kind, *default) in enumerate(arguments):
        found = now.pop(name)
        assert found.kind.name in (kind, "POSITIONAL_OR_KEYWORD"), name
        assert kind not in POSITIONAL or order[place] == name
        assert not default or re.sub(r" at 0x\w+", "", repr(found.default)) == default[0], name
    assert [p for p in now.values() if p.default is p.empty and not p.kind.name.startswith("VAR")] == []


def assert_offers(value, entry):
    if "arguments" in entry:
        assert_takes(value, entry["arguments"])
    if "fields" in entry:
        assert set(entry["fields"]) <= set(value.model_fields)
    for name, member in entry.get("members", {}).items():
        assert_offers(getattr(value, name), member)


def missing(outline, content, place=""):
    if isinstance(outline, list):
        return missing(outline[0], content[0], place) if content else [place]
    if not isinstance(outline, dict):
        return []
    gone = [f"{place}.{key}" for key in outline if key not in content]
    return gone or [
        key for name in outline for key in missing(outline[name], content[name], f"{place}.{name}")
    ]


@each("names.json")
def test_names_and_arguments(key, entry):
    module, name = key.split(":")
    assert_offers(getattr(__import__(module, fromlist=[name]), name), entry)


@each("flags.json")
def test_flags(key, entry):
    options = typer.main.get_command(app).commands[key].params
    assert set(entry) <= {flag for option in options for flag in (*option.opts, *option.secondary_opts)}


@each("settings.json")
def test_settings_of_experiments(key, entry):
    assert set(entry) <= describe(key)["settings"].keys()


@each("presets.json")
def test_presets(key, entry):
    presets = list(BUILT_IN[key].presets)
    assert set(entry) <= set(presets) and entry[0] == presets[0]


@each("json-keys.json")
def test_json_keys(key, entry, cli, stored):
    assert missing(entry, cli(*key.split(), "--json").json) == []


@pytest.mark.parametrize(
    "changed", [lambda b, a=1: 0, lambda a, b=2: 0, lambda a, *, b=1: 0, lambda a, b=1, *, c: 0]
)
def test_a_changed_signature_is_noticed(changed):
    was = [["a", "POSITIONAL_OR_KEYWORD"], ["b", "POSITIONAL_OR_KEYWORD", "1"]]
    assert_takes(lambda a, b=1, c=2: 0, was)
    with pytest.raises(AssertionError):
        assert_takes(changed, was)
