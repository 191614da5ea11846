"""The manual's code, the examples, and the links and tables that must keep up with the source."""

import re
import runpy
import shlex
import tomllib
from pathlib import Path

import pytest

import circuitsyn as cs
from circuitsyn.cli.main import app
from circuitsyn.devices.registry import BUILT_IN

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    return re.findall(
        rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL
    )


@pytest.fixture
def checkout(tmp_path, monkeypatch):
    """A folder that looks like the top of the checkout, so that outputs land outside it."""
    for name in ("fits", "netlists", "models", "examples"):
        (tmp_path / name).symlink_to(ROOT / name)
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if blocks(page, "python") and page.parent.name != "tutorials"],
    ids=lambda page: page.name,
)
def test_python_in_the_manual_runs(page, checkout):
    scope = {"__name__": "manual"}
    for block in blocks(page, "python"):
        exec(compile(block, str(page), "exec"), scope)
    assert len(scope) > 2


@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("[0-9]*.py")), ids=lambda path: path.name)
def test_examples_run(script, checkout, capsys):
    runpy.run_path(str(script), run_name="__main__")
    assert re.search(r"\d", capsys.readouterr().out)


def test_designs_in_the_manual_load():
    designs = [tomllib.loads(block) for block in blocks(ROOT / "docs" / "designs.md", "toml")]
    assert designs and all(cs.Design.from_tables(design).run().energy.sum() > 0 for design in designs)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_commands_exist(page, cli):
    text = page.read_text(encoding="utf-8")
    for target in re.findall(r"\]\((?!https?:|#)([^)#]+)", text):
        assert (page.parent / target).exists(), target
    names = {command.name for command in app.registered_commands}
    for line in re.findall(r"^    circuitsyn (\w.*)$", text, re.MULTILINE):
        name, *words = line.split()
        assert name in names, line
        described = cli(name, "--help").out
        assert [
            word
            for word in shlex.split(" ".join(words), comments=True)
            if word.startswith("--") and word not in described
        ] == []


@pytest.mark.parametrize("name", BUILT_IN)
def test_each_devices_page_lists_every_parameter_and_preset(name):
    text = (ROOT / "docs" / "devices" / f"{name}.md").read_text(encoding="utf-8")
    kind = BUILT_IN[name]
    assert [preset for preset in kind.presets if f"`{preset}`" not in text] == []
    for key, (value, origin) in kind.preset_values().items():
        assert f"| `{key}` | {kind.unit_of(key)} | {value:.6g}, {origin} |" in text
