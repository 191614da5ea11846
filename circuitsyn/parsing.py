"""TOML and JSON, read within limits that keep all later code clear of Python's own."""

import json
import re
import tomllib
from typing import Any

from circuitsyn.arguments import TOO_DEEP, TOO_LARGE, check_extent
from circuitsyn.errors import InputError, located

# tomllib's time and memory grow with the square of a dotted key's length.
ENDLESS_KEY = re.compile(r"""(?:\.[ \t]*+(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+){200}""")


def parse_toml(text: str, source: object) -> dict[str, Any]:
    if found := ENDLESS_KEY.search(text):
        line = text.count("\n", 0, found.start()) + 1
        raise InputError(f"{source}, line {line}: {TOO_DEEP}")
    with located(source):
        try:
            tables = tomllib.loads(text)
        except tomllib.TOMLDecodeError as error:
            raise InputError(f"this is not valid TOML: {error}. Mend that line.") from None
        except (ValueError, RecursionError) as error:
            raise InputError(TOO_LARGE if isinstance(error, ValueError) else TOO_DEEP) from None
        check_extent(tables)
    return tables


def parse_json(text: str, source: object) -> Any:
    try:
        with located(source):
            content = json.loads(text, object_pairs_hook=_without_repeats)
            check_extent(content)
    except json.JSONDecodeError as error:
        raise InputError(f"{source}, line {error.lineno}: not valid JSON ({error.msg}). Mend it.") from None
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(f"{source}: {TOO_LARGE if isinstance(error, ValueError) else TOO_DEEP}") from None
    return content


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    content: dict[str, Any] = {}
    for key, value in pairs:
        if key in content:
            raise InputError(f'the key "{key}" is there twice. Keep one.')
        content[key] = value
    return content
