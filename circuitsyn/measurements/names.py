"""What a column's title says: its name, its unit, its quantity and its terminal."""

import re
import unicodedata
from functools import lru_cache

from circuitsyn.errors import InputError
from circuitsyn.measurements.decoding import plain_characters
from circuitsyn.measurements.units import compound_unit, is_unit, parse_unit

STEP = re.compile(r"(.*\S)\s?\((\d{1,6})\)")
"""`DrainI(3)`: one of several steps that lie side by side."""

_BRACKETED = re.compile(r"(.*?)\s?[(\[{]\s?(?:in )?([^()\[\]{}]+?)\s?[)\]}]")
_SUFFIXED = re.compile(r"(.+?)( in | ?/ ?|, ?|[_ ])([^\s_/,]+)")
_PREFIXED = "[fpnuµμmk][AVSs]"
_TERMINALS = "drain|gate|source|bulk|body|sub|anode|cathode|smu[ab]?|meas|read"
_STATES = "read|set|reset|before|after|on|off|high|low|hrs|lrs"
_DRIVES = "cell|bias|pulse|write|prog|erase|reset"
_WORDS = {
    "current": "current|curr|strom|courant",
    "voltage": "voltage|volt|volts|bias|potential|spannung|tension",
    "conductance": "conductance|cond|leitwert",
    "resistance": "resistance|res|widerstand",
    "temperature": "temperature|temp|temperatur|température",
    "time": "time|timestamp|seconds|elapsed|zeit|temps",
}
_SYMBOLS = {
    "current": rf"i(d|g|s|b|ds|gs|sd|sr|fg|in|out|tun|fn|cell|{_STATES}|{_TERMINALS})?|({_TERMINALS}|[ab])i",
    "voltage": rf"v(?!a[lr]|er|ia)[a-z]{{0,3}}|v({_DRIVES}|{_TERMINALS})|({_TERMINALS}|[ab])v|u",
    "conductance": rf"(d|delta)?g(prog|program|erase|init|initial|final|{_STATES})?",
    "resistance": rf"r(cell|init|{_STATES})?|[hl]rs",
}
_OPERATIONS = {
    "program": "g?prog(ram(ming|med)?)?|pgm",
    "erase": "g?eras(e|ed|ing)|ers",
    "reset": "[gr]?reset",
    "set": "[gr]?set",
}


def words(name: str) -> list[str]:
    """`DrainI2` gives drain, i, 2."""
    name = re.sub("[Δ∆δ]", "delta ", unicodedata.normalize("NFKC", name))
    return re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())


@lru_cache(maxsize=8192)
def quantity_of(name: str) -> str | None:
    """The quantity that a name alone suggests."""
    parts = [part for part in words(name) if part != "abs" and not part.isdigit()]
    if not parts or is_derived(name):
        return None
    for quantity, pattern in _WORDS.items():
        if any(re.fullmatch(pattern, part) for part in parts):
            return quantity
    if parts[0] == "t" and (len(parts) == 1 or is_unit(parts[1]) or parts[1] == "c"):
        return "temperature" if name.startswith("T") else "time"
    if parts[-1] == "id" and len(parts) > 1 and not re.fullmatch(_TERMINALS, parts[0]):
        return None
    last = parts[-1] if parts[-1] in ("i", "v") else ""
    for symbol in (parts[0], "".join(parts), last):
        for quantity, pattern in _SYMBOLS.items():
            if re.fullmatch(pattern, symbol):
                return quantity
    return None


def is_derived(name: str) -> bool:
    """Whether a column such as `log10(I)` holds a function of a quantity, not the quantity."""
    functions = {"log", "ln", "lg", "sqrt", "norm", "normalized", "normalised", "per", "density", "ratio"}
    return bool(functions & set(words(name)))


def is_bare_t(name: str) -> bool:
    """Whether only the letter case tells time from temperature."""
    return [part for part in words(name) if not part.isdigit()] == ["t"]


def split_title(title: str) -> tuple[str, str]:
    """The name and the unit of `I (nA)`, `T [°C]`, `V/mV` or `time_s`. The unit may be empty."""
    title = " ".join(plain_characters(title).split())
    if len(title) > 200:
        return title, ""
    if step := STEP.fullmatch(title):
        name, unit = split_title(step[1])
        return (f"{name}({step[2]})", unit) if unit else (title, "")
    if found := _BRACKETED.fullmatch(title):
        name, unit = found.groups()
        if (
            _spells_unit(name, unit)
            or "/" in unit
            or compound_unit(unit)
            or (quantity_of(name) and _resembles_unit(unit))
        ):
            return name or title, unit
    elif (found := _SUFFIXED.fullmatch(title)) and _spells_unit(found[1], found[3]):
        name, joint, unit = found.groups()
        if _suffix_is_unit(name, joint, unit):
            return (title if joint == "_" else name), unit
    if re.fullmatch(f"{_PREFIXED}|[kM]Ω|°C|[a-zA-Z]{{4,}}", title) and _spells_unit("", title):
        return title, title
    glued = re.fullmatch(rf"(.+?)[.:-]?({_PREFIXED}|(?<=[a-z]{{3}})[MNUP][avs])", title)
    if glued and quantity_of(glued[1]) and _suffix_is_unit(glued[1], "", glued[2]):
        return title, glued[2]
    # The unit may sit inside: `I (nA) at 300 K`.
    for inner in re.finditer(r"[(\[]([^()\[\]]+)[)\]]", title):
        if quantity_of(title[: inner.start()]) and _spells_unit(title[: inner.start()], inner[1]):
            scaled = re.search(r"[x×*/] ?1(e|0)", title[inner.end() :])
            return title, title[inner.start() :] if scaled else inner[1]
    return title, ""


def _spells_unit(name: str, unit: str) -> bool:
    try:
        expected = ("temperature", "time") if is_bare_t(name) else (quantity_of(name),)
        return any(parse_unit(unit, quantity) for quantity in expected)
    except InputError:
        return True


def _resembles_unit(text: str) -> bool:
    """`A/cm2` or a garbled `µA`, which must not pass for a label such as `gate`."""
    pattern = r".*[^\x00-\x7f].*|.*[/%^?].*|a\.?u\.?|arb.*|[a-zA-Z]{1,2}[AVS]|[kKmMunp]|[x*]?1(e.*|0+)"
    return bool(re.fullmatch(pattern, text) or re.search(rf"^{_PREFIXED}\b", text))


def _suffix_is_unit(name: str, joint: str, unit: str) -> bool:
    """`I_nA` has a unit; `V_s`, `I/V` and `device_A` have none."""
    expected = quantity_of(name)
    if re.search(r"\d$", name) and joint == " ":
        return False  # `Id at 0.1 V`
    try:
        parsed = parse_unit(unit, expected)
    except InputError:
        return expected is not None
    if is_bare_t(name) or (parsed and parsed.quantity == expected):
        return True
    if not joint:
        return False
    return bool(re.fullmatch("[fpnuµμmk][AVS]", unit)) or (expected is None and joint.strip() in ("/", "in"))


def terminal_of(name: str) -> str:
    """`d` for Id, Vds and DrainI, `3` for V3; empty if the name has no terminal."""
    parts = words(split_title(name)[0])
    text = " ".join(part for part in parts if part != "abs")
    for terminal, pattern in {
        "d": r"drain|\b[iv] ?(ds?|sd)\b",
        "g": r"gate|\b[iv] ?[cft]?gs?\b|leak",
        "b": r"bulk|body|substrate|\b[iv] ?(bs?|sub)\b",
        "s": r"source|\b[iv] ?sr?\b",
        "anode": r"anode|^a ?[iv]$",
        "cathode": r"cathode|^b ?[iv]$",
    }.items():
        if re.search(pattern, text):
            return terminal
    return next((part for part in parts if part.isdigit()), "")


def operation_of(text: str) -> str | None:
    parts = words(text)
    found = [name for name, spelt in _OPERATIONS.items() if any(re.fullmatch(spelt, part) for part in parts)]
    return found[0] if len(found) == 1 else None
