"""Frozen, validated records whose faults come out as one plain message."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from typing import Annotated, Any, Self, TypeVar, get_origin

from pydantic import BaseModel, ConfigDict, Field, Strict, TypeAdapter, ValidationError

from circuitsyn import __version__
from circuitsyn.arguments import MAX_ITEMS, check_extent
from circuitsyn.errors import InputError, located, unknown
from circuitsyn.parsing import parse_json

Number = Annotated[float, Strict()]
Whole = Annotated[int, Strict()]


def _check_sizes(values: Mapping[str, Any]) -> None:
    check_extent(dict(values))
    for name, value in values.items():
        if isinstance(size := getattr(value, "size", 0), int) and size > MAX_ITEMS:
            raise InputError(f"{name}: it has over {MAX_ITEMS:,} items. Give fewer.")


class Record(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    def __init__(self, /, **values: Any) -> None:
        fields = type(self).model_fields
        _check_sizes(values)
        for key in values:
            if key not in fields:
                raise unknown("key", key, fields)
        try:
            super().__init__(**values)
        except ValidationError as error:
            raise InputError(_first_fault(error)) from None
        except TypeError as error:  # Pydantic hands an inner table to its record as keywords
            if "keywords must be strings" not in str(error):
                raise
            raise InputError("the keys of a table must be text. Put them in quotes.") from None

    def replace(self, **changes: Any) -> Self:
        """A validated copy with some values changed."""
        return type(self)(**(dict(self) | changes))


SomeRecord = TypeVar("SomeRecord", bound=Record)


def setting(default: Any, meaning: str, **bounds: Any) -> Any:
    """Declare a field of `Settings`. `bounds` are Pydantic's: gt, ge, lt, le, min_length and max_length."""
    return Field(default, description=meaning, **bounds)


def _readings(text: str) -> Iterator[Any]:
    """What the text of a --set might mean, the likeliest first."""
    if text.lower() in ("none", "null"):
        yield None
    yield text
    for written in (text, f"[{text}]"):
        with suppress(InputError):
            yield parse_json(written, "--set")
    yield [part.strip() for part in text.strip("[]").split(",")]


def _from_text(text: str, annotation: Any) -> Any:
    adapter = TypeAdapter(annotation)
    readings = list(_readings(text))
    for reading in readings:
        with suppress(ValidationError, InputError):
            return adapter.validate_python(reading, strict=False)
    # Settings will refuse it; a list gets the message about its item and not about its form.
    if get_origin(annotation) in (tuple, list):
        return next(reading for reading in readings if isinstance(reading, list))
    return text


def read_settings(kind: type[SomeRecord], values: Mapping[str, Any], owner: str) -> SomeRecord:
    """The validated settings of `owner`. Text is read as each setting's type asks; lists take commas."""
    _check_sizes(values)
    read = {}
    for name, value in values.items():
        if name not in kind.model_fields:
            raise unknown(f"{owner} setting", name, kind.model_fields)
        if isinstance(value, str):
            value = _from_text(value, kind.model_fields[name].annotation)
        read[name] = value.tolist() if hasattr(value, "tolist") else value
    with located(f"{owner} settings"):
        return kind(**read)


def described(kind: type[Record]) -> dict[str, dict[str, Any]]:
    """Each setting's default and meaning."""
    defaults = kind().model_dump(mode="json")
    return {
        name: {"default": defaults[name], "meaning": field.description or ""}
        for name, field in kind.model_fields.items()
    }


def check_version(found: object, newest: int) -> None:
    """Refuse a stored file whose format version this release does not know."""
    if type(found) is not int or found < 1:
        raise InputError(f"version must be a whole number, such as {newest}, not {found!r:.60}.")
    if found > newest:
        raise InputError(f"format version {found} is newer than this release reads. Upgrade circuitsyn.")


def mixed_releases(releases: Iterable[str], stored: str) -> list[str]:
    """The note, if one is due, for a result that goes on from what other releases stored."""
    others = ", ".join(sorted(set(releases) - {__version__}))
    note = (
        f"Some {stored} come from circuitsyn {others}, and this is {__version__}. They lack any correction "
        "made since; use a new folder to compute everything afresh."
    )
    return [note] if others else []


def _first_fault(error: ValidationError) -> str:
    fault = error.errors()[0]
    place = " ".join(f"{part + 1}" if isinstance(part, int) else part for part in fault["loc"])
    if fault["type"] == "missing":
        return f'the key "{place}" is missing. Add it.'
    if fault["type"] == "value_error":
        message = str(fault["ctx"]["error"])
    else:
        need = "must be a table of keys" if fault["type"] == "model_type" else fault["msg"]
        message = f"{need.replace('Input should', 'must')}, not {repr(fault['input'])[:60]}."
    return f"{place}: {message}" if place else message
