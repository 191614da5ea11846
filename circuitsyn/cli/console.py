"""What the commands share: options, tables, JSON and progress bars."""

import json
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

from circuitsyn.errors import InputError
from circuitsyn.files import check_present, device_file, names_a_card
from circuitsyn.plotting.formats import figures_as

SHOWN = 10  # items of a list
DesignArgument = Annotated[Path, typer.Argument(metavar="DESIGN.toml", help="A design file.")]
JsonFlag = Annotated[bool, typer.Option("--json", help="Print one JSON object in place of the text.")]


def _use_format(context: typer.Context, name: str) -> str:
    context.with_resource(figures_as(name))
    return name


FigureFormatOption = Annotated[
    str,
    typer.Option(
        metavar="png|pdf|svg",
        callback=_use_format,
        help="Of the figures. Each has its numbers beside it, as CSV.",
    ),
]


def _load(paths: list[Path] | None) -> list[Path] | None:
    if paths:
        check_present(*paths)
        from circuitsyn.devices.user_files import load_files

        load_files(paths)
    return paths


LoadOption = Annotated[
    list[Path] | None,
    typer.Option(
        metavar="FILE.py",
        callback=_load,
        help="Run this file, so that cards and designs can name its devices.",
    ),
]


def assignments(pairs: Iterable[str] | None, flag: str) -> dict[str, str]:
    """The NAME=VALUE pairs given to a repeated option."""
    values: dict[str, str] = {}
    for pair in pairs or ():
        name, equals, value = (part.strip() for part in pair.partition("="))
        if not (name and equals and value):
            raise InputError(f'{flag} "{pair}": write it as NAME=VALUE.')
        if values.setdefault(name, value) != value:
            raise InputError(f'{flag}: "{name}" is given twice. Keep one value.')
    return values


def check_cards(*names: str | None) -> None:
    for name in filter(None, names):
        check_present(found[0] if (found := device_file(name)) else name if names_a_card(name) else None)


def print_json(content: Mapping[str, object]) -> None:
    print(json.dumps(content, indent=2, allow_nan=False))


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print aligned columns. Cells are plain text, never markup."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for title in header:
        table.add_column(Text(title), overflow="fold")
    for row in rows:
        table.add_row(*(Text(str(cell)) for cell in row))
    console = Console()
    if not console.is_terminal:
        console.width = 240
    console.print(table)


def as_text(value: Any) -> str:
    if isinstance(value, list):
        more = f", … ({len(value)} in all)" if len(value) > SHOWN else ""
        items = (f"[{as_text(v)}]" if isinstance(v, list | dict) else as_text(v) for v in value[:SHOWN])
        return ", ".join(items) + more
    if isinstance(value, dict):
        return ", ".join(f"{name}: {as_text(item)}" for name, item in value.items())
    if isinstance(value, bool) or value is None:
        return str(value).lower()
    return f"{value:.5g}" if isinstance(value, float) else str(value)


def print_settings(settings: Mapping[str, Any]) -> None:
    rows = ((name, as_text(about["default"]), about["meaning"]) for name, about in settings.items())
    print_table(["setting", "default", "meaning"], rows)


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[int, int], None]]:
    """Give a function of (done, total) that draws a bar on standard error, if that is a terminal."""
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task(escape(label), total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)
