"""Every prefix and unit, wherever it may stand, against SciPy's table of them."""

import pytest
from scipy import constants as si

from circuitsyn.cli.commands import thermal
from circuitsyn.measurements import ReadOptions, numbers, read_tables, units

LETTERS = {
    "f": si.femto,
    "p": si.pico,
    "n": si.nano,
    "u": si.micro,
    "µ": si.micro,
    "μ": si.micro,
    "m": si.milli,
}
LETTERS |= {"k": si.kilo, "": 1.0}
WORDS = {name: getattr(si, name) for name in ("femto", "pico", "nano", "micro", "milli", "kilo", "mega")}
WORDS |= {"meg": si.mega}
OF_OHMS = {"M": si.mega, "G": si.giga, "T": si.tera}
TIMES = {"min": si.minute, "h": si.hour, "days": si.day, "weeks": si.week, "years": si.Julian_year}
COLUMNS = {"A": "I", "V": "V", "S": "G", "s": "time", "F": "C", "Ω": "R"}
UNITS = [
    *((name, prefix + unit, size) for unit, name in COLUMNS.items() for prefix, size in LETTERS.items()),
    *(("I", f"{word}amp", size) for word, size in WORDS.items()),
    *(("R", f"{prefix}Ω", size) for prefix, size in OF_OHMS.items()),
    *(("time", unit, size) for unit, size in TIMES.items()),
    ("I", "1e-9 A", 1e-9),
]


def second_column(tmp_path, text, **options):
    (tmp_path / "lab.csv").write_text(text, encoding="utf-8")
    (table,) = read_tables(tmp_path / "lab.csv", ReadOptions(**options))
    return table.columns[1].values.tolist()


def test_no_prefix_is_left_out_here():
    tested = {prefix.lower() for prefix in LETTERS | WORDS | OF_OHMS}
    assert {*units._PREFIXES, *numbers._SUFFIXES, *thermal.EXPONENTS} <= tested
    assert len(units._LONG_TIMES) == len(TIMES)


@pytest.mark.parametrize(("name", "unit", "size"), UNITS)
def test_a_unit_in_a_heading_a_row_a_cell_or_an_option(tmp_path, name, unit, size):
    wanted = pytest.approx([2 * size, 7.5 * size], rel=1e-12)
    assert second_column(tmp_path, f"n,{name} ({unit})\n1,2\n2,7.5\n") == wanted
    assert second_column(tmp_path, f"n,{name}\n1,2\n2,7.5\n", units={name: unit}) == wanted
    if " " not in unit:
        assert second_column(tmp_path, f"V1,{name}\nV,{unit}\n1,2\n2,7.5\n") == wanted
        assert second_column(tmp_path, f"n,{name}\n1,2 {unit}\n2,7.5 {unit}\n") == wanted


@pytest.mark.parametrize(("prefix", "size"), [*LETTERS.items(), ("meg", si.mega)])
def test_a_prefix_alone_as_in_spice(tmp_path, prefix, size):
    assert second_column(tmp_path, f"n,I\n1,2{prefix}\n2,3{prefix}\n") == pytest.approx([2 * size, 3 * size])


@pytest.mark.parametrize(("prefix", "size"), [*LETTERS.items(), ("meg", si.mega)])
def test_a_prefix_in_a_setting(prefix, size):
    for unit in ("V", ""):
        assert numbers.setting_value(f"2.5{prefix}{unit}") == pytest.approx(2.5 * size)


@pytest.mark.parametrize(("unit", "scale"), [("°C", "Celsius"), ("°F", "Fahrenheit"), ("K", "Kelvin")])
def test_temperatures(tmp_path, unit, scale):
    wanted = si.convert_temperature([25, 300], scale, "Kelvin")
    assert second_column(tmp_path, f"n,T ({unit})\n1,25\n2,300\n") == pytest.approx(wanted)


@pytest.mark.parametrize("prefix", thermal.EXPONENTS)
@pytest.mark.parametrize("unit", ["m", "s"])
def test_lengths_and_times_of_the_thermal_command(prefix, unit):
    assert thermal._quantity("--set", f"65{prefix}{unit}", unit) == pytest.approx(65 * LETTERS[prefix])
