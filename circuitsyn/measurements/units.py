"""Units as labs write them. General unit libraries read `NA`, `us` of a conductance or `C` otherwise."""

import re
import unicodedata
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from circuitsyn.errors import InputError

SI_SYMBOLS = {
    "time": "s",
    "voltage": "V",
    "current": "A",
    "conductance": "S",
    "resistance": "Ω",
    "temperature": "K",
    "capacitance": "F",
}
ARBITRARY = "arbitrary"
SURELY_KELVIN = 250.0
"""A temperature without a unit that is lower than this may well be in °C."""

_SPELLINGS = {
    "voltage": "v volt volts vdc",
    "current": "a amp amps ampere amperes",
    "time": "s sec secs second seconds",
    "conductance": "siemens mho",
    "resistance": "ω ohm ohms",
    "capacitance": "f farad",
}
_BASES = {word: quantity for quantity, words in _SPELLINGS.items() for word in words.split()}
_PREFIXES = {"": 0, "f": -15, "p": -12, "n": -9, "u": -6, "μ": -6, "m": -3, "k": 3, "g": 9, "t": 12}
_PREFIXES |= {"femto": -15, "pico": -12, "nano": -9, "micro": -6, "milli": -3, "kilo": 3, "mega": 6, "meg": 6}
_LONG_TIMES = {
    "min mins minute minutes": 60.0,
    "h hr hrs hour hours": 3600.0,
    "d day days": 86400.0,
    "wk week weeks": 7 * 86400.0,
    "y yr yrs year years": 365.25 * 86400.0,
}
_LENGTHS = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "μm": 1e-6, "nm": 1e-9}
_PER_SIZE = re.compile(r"([^\s/·*]+?) ?(?:/ ?([cmuμn]?m)(?:\^?(2))?|[ ·*.]([cmuμn]?m)\^?-([12]))")
_ARBITRARY = re.compile(r"a\.? ?u\.?|arb(\.|itrary)?( ?u(nits?|\.)?)?|norm(\.|ali[sz]ed)?|%", re.IGNORECASE)
_MULTIPLIER = re.compile(r"[x×*]?\s*(?:1e|10\^|10(?=-))([+-]?\d{1,2})\s*(.+)", re.IGNORECASE)


@dataclass(frozen=True)
class Unit:
    quantity: str
    scale: float = 1.0
    offset: float = 0.0

    def to_si(self, values: np.ndarray) -> np.ndarray:
        # 1e9 is exact in binary and 1e-9 is not, so dividing keeps 3 nA equal to 3e-9.
        divisor = round(1 / self.scale)
        exact = divisor > 1 and abs(divisor * self.scale - 1) < 1e-12
        return (values / float(divisor) if exact else values * self.scale) + self.offset


@lru_cache(maxsize=1024)
def parse_unit(text: str, expected: str | None = None) -> Unit | None:
    """The unit that `text` spells, or None. `expected` tells seconds from siemens when the case is lost."""
    text = unicodedata.normalize("NFKC", text.replace("º", "°")).replace("−", "-").strip()
    if scaled := _MULTIPLIER.fullmatch(text):
        unit = _plain_unit(scaled[2], expected)
        return unit and Unit(unit.quantity, unit.scale * 10.0 ** int(scaled[1]), unit.offset)
    return _plain_unit(text, expected)


def compound_unit(text: str) -> Unit | None:
    """The unit of a column that is a kind of its own: `pA/um` is no current, and `a.u.` no conductance."""
    text = unicodedata.normalize("NFKC", text).replace("−", "-").strip()
    if _ARBITRARY.fullmatch(text):
        return Unit(ARBITRARY)
    if found := _PER_SIZE.fullmatch(text):
        power = int(found[3] or found[5] or 1)
        with suppress(InputError):
            if above := Unit("voltage", 1e6) if found[1] == "MV" else _plain_unit(found[1], None):
                size = _LENGTHS[found[2] or found[4]] ** power
                return Unit(f"{above.quantity} per {('length', 'area')[power - 1]}", above.scale / size)
    top, per, below = text.partition("/")
    if per and is_unit(top) and re.fullmatch(r"[^\W\d]{1,6}(\^?\d)?", below):
        return Unit(f"{top} per {below}")  # the values stay as written
    return None


def is_unit(text: str) -> bool:
    try:
        return parse_unit(text) is not None
    except InputError:
        return True


def _plain_unit(text: str, expected: str | None) -> Unit | None:
    text = re.sub(r"\s+(dc)?", "", text, flags=re.IGNORECASE)
    word = text.lower()
    if word in ("°c", "degc", "celsius", "oc") or (word == "c" and expected == "temperature"):
        return Unit("temperature", 1.0, 273.15)
    if word in ("°f", "degf", "fahrenheit") or (word == "f" and expected == "temperature"):
        return Unit("temperature", 5 / 9, 459.67 * 5 / 9)
    if word in ("°k", "kelvin") or text == "K" or (word == "k" and expected == "temperature"):
        return Unit("temperature")
    for words, seconds in _LONG_TIMES.items():
        if word in words.split() and (len(word) > 3 or expected == "time" or word == "h"):
            return Unit("time", seconds)
    if text == "Pa" and expected != "current":
        return None
    for prefix, power in _PREFIXES.items():
        base = word.removeprefix(prefix)
        if not word.startswith(prefix) or base not in _BASES:
            continue
        quantity = _BASES[base]
        if base == "s":
            by_case = "conductance" if text.endswith("S") else "time"
            quantity = expected if expected in ("time", "conductance") else by_case
        if prefix in ("g", "t") and quantity != "resistance":
            return None
        return Unit(quantity, 10.0 ** (_milli_or_mega(text, quantity) if prefix == "m" else power))
    return None


def _milli_or_mega(text: str, quantity: str) -> int:
    if quantity != "resistance":
        if text[0] == "m":
            return -3
    elif not text.islower() and not (text.isascii() and text.isupper()):
        return -3 if text[0] == "m" else 6
    raise InputError(f'"{text}" may be milli or mega')
