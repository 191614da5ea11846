"""What a user's netlist needs before ngspice runs it from another folder, and would otherwise pass over."""

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from circuitsyn.errors import InputError, unknown
from circuitsyn.files import read_text

LIBRARY_BYTES = 2_000_000  # of an included file that is searched for our cells
_INCLUDE = re.compile(r"^\.include[ \t]+(.+?)[ \t]*$", re.IGNORECASE | re.MULTILINE)
_LIBRARY = re.compile(r"^\.lib[ \t]+(.+?)[ \t]+(\S+)[ \t]*$", re.IGNORECASE | re.MULTILINE)
_SETTING = re.compile(r"(\w+)\s*=\s*(\{[^}]*\}|'[^']*'|\S+)")


def _path(written: str) -> Path:
    path = Path(written.strip("\"'")).expanduser().absolute()
    if '"' in str(path) or not path.is_file():
        raise InputError(
            f"{path}: the circuit includes this, but it is no file that ngspice can open. Check the path."
        )
    return path


@contextmanager
def with_whole_paths(netlist: str) -> Iterator[str]:
    """ngspice takes quotes after .include but not after .lib, so such a folder is reached by a link."""
    with TemporaryDirectory(prefix="circuitsyn-links-") as links:

        def library(found: re.Match[str]) -> str:
            path = _path(found[1])
            if " " in str(path):
                link = Path(links, str(found.start()), path.name)
                with suppress(OSError):
                    link.parent.symlink_to(path.parent, target_is_directory=True)
                if " " in str(link) or not link.exists():
                    raise InputError(
                        f"{path}: ngspice cannot open a library with a space in its path. Rename it."
                    )
                path = link
            return f".lib {path} {found[2]}"

        yield _LIBRARY.sub(library, _INCLUDE.sub(lambda found: f'.include "{_path(found[1])}"', netlist))


def _statements(netlist: str) -> Iterator[tuple[str, list[str], dict[str, str]]]:
    """For each line: the subcircuit that it is in, its words up to the settings, and those."""
    within = [""]
    for line in re.sub(r"\n\s*\+", " ", netlist.lower()).splitlines():
        words = _SETTING.sub("", line).replace("params:", "").split()
        if not words or words[0].startswith("*"):
            continue
        within += words[1:2] if words[0] == ".subckt" else []
        yield within[-1], words, dict(_SETTING.findall(line))
        if words[0] == ".ends" and len(within) > 1:
            within.pop()


def _cells(netlist: str) -> dict[str, list[str]]:
    """The parameters of each of our cells, which all have an initial state among them."""
    for written in _INCLUDE.findall(netlist):
        with suppress(InputError):
            netlist += "\n" + read_text(_path(written), LIBRARY_BYTES)
    return {
        name: list(settings)
        for name, words, settings in _statements(netlist)
        if words[0] == ".subckt" and any(key.startswith("initial_") for key in settings) and "m" in settings
    }


def check_instances(netlist: str) -> None:
    """ngspice 39 ignores a parameter that a subcircuit does not have."""
    cells = _cells(netlist)
    for _, words, settings in _statements(netlist):
        if words[0].startswith("x") and words[-1] in cells:
            for key in settings.keys() - cells[words[-1]]:
                raise InputError(
                    f"{words[0].capitalize()}: {unknown(f'{words[-1]} parameter', key, cells[words[-1]])}"
                )


def initial_conditions(netlist: str) -> tuple[list[str], bool]:
    """ngspice heeds ic= only with uic, which starts all else from 0. A capacitor to ground can do without.

    Gives .ic lines for those, and whether there are others.
    """
    cells, lines, others = _cells(netlist), [], False
    for within, words, settings in _statements(netlist):
        if words[0][0] in "cl" and "ic" in settings and within not in cells:
            if words[0][0] == "c" and not within and words[2:3] in (["0"], ["gnd"]):
                lines.append(f".ic v({words[1]})={settings['ic']}\n")
            else:
                others = True
    return lines, others
