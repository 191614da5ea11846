"""Exported cells in decks of a designer's own, with the options that designers use."""

import re
import subprocess

import numpy as np
import pytest
from pytest import approx
from scipy.constants import e, k

import circuitsyn as cs
from circuitsyn.devices.registry import BUILT_IN
from circuitsyn.spice.names import names_of
from circuitsyn.spice.runner import find_ngspice
from circuitsyn.spice.subcircuit import library, subcircuit_name

WRITTEN = [name for name, kind in BUILT_IN.items() if kind().operations()]


@pytest.fixture
def ngspice(tmp_path):
    def run(device, deck, commands, mode=None):
        (tmp_path / "cell.lib").write_text(library(cs.Card.from_preset(device)))
        control = f".control\nset numdgt=12\n{commands}\nquit 0\n.endc\n.end\n"
        (tmp_path / "bench.cir").write_text(f"* bench\n.include cell.lib\n{deck}\n{control}")
        command = [find_ngspice(), "-n", "-b", *(["-D", f"ngbehavior={mode}"] if mode else []), "bench.cir"]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=120)
        assert not re.search("error|failed", done.stdout + done.stderr, re.IGNORECASE), done.stderr
        return [float(value) for value in re.findall(r"^\S+ = (\S+)$", done.stdout, re.MULTILINE)]

    return run


def read_write_read(name, instance="", options="", uic=False, kelvin=None):
    """A deck, commands that print a read before a strong pulse and after, and the fast engine's two."""
    device = BUILT_IN[name]()
    label, operation = next(iter(device.operations().items()))
    width, volts, first = (
        operation.width,
        operation.voltages(1.1 * abs(operation.amplitude)),
        device.row_terminals[0],
    )
    state = device.state_for(0.6 * device.weight_range()[1]) | (
        {"rise": 8.0} if device.write_heater() else {}
    )
    lines = [f".options reltol=1e-6 trtol=1 method=gear {options}"]
    for terminal in device.terminals():
        read, pulse = device.read_voltage * (terminal == first), volts.get(terminal, 0.0)
        course = zip((0, 1, 1.001, 2, 2.001), (read, read, pulse, pulse, read), strict=True)
        lines.append(f"V{terminal} {terminal} 0 PWL({' '.join(f'{t * width} {v}' for t, v in course)})")
    starts = " ".join(f"initial_{key}={float(value)!r}" for key, value in state.items() if key != "start")
    lines.append(f"X1 {' '.join(device.terminals())} {subcircuit_name(device)} {starts} {instance}")
    output = "".join(f"{sign:+}*i(v{terminal})" for terminal, sign in device.equations().outputs.items())
    commands = [
        f"tran {width / 50} {3 * width}" + " uic" * uic,
        f"let out = 0{output}",
        "linearize out",
        "print out[25] out[140]",
    ]
    array = cs.Crossbar(
        device, state={key: [[float(value)]] for key, value in state.items()}, temperature=kelvin
    )
    reads = cs.Read(width=0.8 * width, rest=0)
    fast = array.run(
        [reads, cs.Pulse(label, amplitude=1.1 * abs(operation.amplitude), rest=0), reads]
    ).currents.ravel()
    return "\n".join(lines), "\n".join(commands), fast


def agree(found, fast, cells=1):
    before, after = np.array(found) / cells
    assert before == approx(fast[0], rel=1e-3) and after - before == approx(fast[1] - fast[0], rel=0.02)


@pytest.mark.parametrize("name", WRITTEN)
@pytest.mark.parametrize(
    ("instance", "options", "uic"),
    [("m=4", "", False), ("", "rshunt=1e13 gmin=1e-9", False), ("m=4", "rshunt=1e13", False), ("", "", True)],
    ids=["m", "rshunt and gmin", "m and rshunt", "uic"],
)
def test_options(ngspice, name, instance, options, uic):
    deck, commands, fast = read_write_read(name, instance, options, uic)
    agree(ngspice(name, deck, commands), fast, 4 if instance else 1)


@pytest.mark.parametrize("name", ["yflash", "thermal-reram", "fn-synapse", "vteam"])
@pytest.mark.filterwarnings("ignore:.*no law for temperature")
@pytest.mark.parametrize("mode", ["ps", "psa", "hs", "hsa", "lt", "ltpsa", "ki", "spe", "eg", "xs", "a"])
def test_compatibility_modes(ngspice, name, mode):
    deck, commands, fast = read_write_read(name, kelvin=313.15)
    agree(ngspice(name, deck + "\n.temp 40", commands, mode), fast)


@pytest.mark.parametrize(("setting", "mode"), [("vt=0.03", None), ("vt_=0.03", None), ("vt_=0.03", "ps")])
def test_the_thermal_voltage_can_be_set(ngspice, setting, mode):
    found = ngspice("yflash", f"V1 d 0 2\nX1 d 0 0 yflash {setting}", "op\nprint i(v1)", mode)
    assert -found[0] == approx(float(cs.YFlash(vt=0.03).read_current(2.0, cs.YFlash().default_state())))


@pytest.mark.parametrize("name", WRITTEN)
def test_states_hold_under_rshunt(ngspice, name):
    device = BUILT_IN[name]()
    nodes = [
        node
        for own, node in names_of(type(device)).nodes.items()
        if own in ("fg", "gate_plus", "g_us", "level", "w", "gap")
    ]
    deck = f".options rshunt=1e9\nX1 {'0 ' * len(device.terminals())} {subcircuit_name(device)}"
    start, end = ngspice(
        name, deck, f"tran 1m 1\nlet v = v(x1.{nodes[0]})\nlet n = length(v) - 1\nprint v[0] v[n]"
    )
    assert start and end == approx(start, rel=1e-6)


@pytest.mark.parametrize("celsius", [27, 125])
@pytest.mark.parametrize(
    ("name", "volts", "cells"),
    [
        ("thermal-reram", 0.1, 1),
        ("memristor", 0.0, 1),
        ("vteam", -0.1, 4),
        ("fn-synapse", 0.1, 1),
        ("yflash", 2.0, 4),
        ("fn-junction", 7.5, 1),
    ],
)
def test_noise_is_thermal_or_shot(ngspice, name, volts, cells, celsius):
    device = BUILT_IN[name]()
    state, pins = device.default_state(), ["a", *["0"] * (len(device.terminals()) - 1)]
    deck = f".temp {celsius}\nV1 a 0 DC {volts} AC 1\nH1 out 0 V1 1\n"
    deck += f"X1 {' '.join(pins)} {subcircuit_name(device)} m={cells}"
    (found,) = ngspice(name, deck, "noise v(out) V1 lin 2 1k 2k\nsetplot noise1\nprint onoise_spectrum[0]")
    device = device.at_temperature(None if celsius == 27 else 273.15 + celsius)
    drawn = float(device.currents({device.row_terminals[0]: volts or 0.1}, state)[device.row_terminals[0]])
    density = (
        2 * e * drawn
        if name in ("yflash", "fn-junction")
        else 4 * k * (273.15 + celsius) * drawn / (volts or 0.1)
    )
    assert found == approx(np.sqrt(cells * density), rel=1e-3)


def test_spice3_mode_has_no_such_sources_and_stops(ngspice):
    with pytest.raises(AssertionError, match="Undefined parameter"):
        ngspice("memristor", "V1 a 0 0.1\nX1 a 0 memristor", "op\nprint i(v1)", "s3")


def test_two_cards_share_a_deck(cli, ngspice, tmp_path):
    assert cli("export", "yflash:wang-2022", "--name", "wang", "-o", "wang.lib").status == 0
    found = ngspice(
        "yflash",
        ".include wang.lib\nV1 a 0 2\nV2 b 0 2\nX1 a 0 0 yflash\nX2 b 0 0 wang",
        "op\nprint i(v1) i(v2)",
    )
    cells = cs.YFlash(), cs.YFlash.preset("wang-2022")
    assert found == approx([-float(cell.read_current(2.0, cell.default_state())) for cell in cells])
    assert "module wang(" in cli("export", "yflash", "--format", "verilog-a", "--name", "wang").out
    for language, name in (("spice", "a b"), ("verilog-a", "module"), ("card", "wang")):
        assert cli("export", "yflash", "--format", language, "--name", name).status == 2


@pytest.mark.parametrize("mode", [None, "ps"])
def test_the_whole_cell_follows_the_temperature(ngspice, mode):
    corners = {-40: 233.15, 27: None, 125: 398.15}
    deck = "Vd d 0 2\nVs s 0 0\nX1 d s s yflash initial_charge=-5e-14"
    commands = "\n".join(f"option temp={celsius}\nop\nprint i(vs)" for celsius in corners)
    arrays = [cs.Crossbar(cs.YFlash(), state={"charge": [[-5e-14]]}, temperature=k) for k in corners.values()]
    assert ngspice("yflash", deck, commands, mode) == approx([a.read([2.0])[0] for a in arrays], rel=2e-3)


def test_a_hot_corner_writes_more(ngspice):
    deck = """Vh h 0 PULSE(0 0.3 10u 1u 1u 10m 1)\nVg g 0 PULSE(0 1.5 10u 1u 1u 10m 1)
Vt t 0 PULSE(0 0.85 11m 0.28u 0.28u 279.72u 1)\nX1 t g 0 h thermal_reram
.options reltol=1e-6 trtol=1 method=gear"""
    schedule = [cs.Drive({"heat": 0.3, "gate": 1.5}, width=0.01, rest=1e-3), cs.Pulse("set")]
    for celsius in (-40, 60):
        (found,) = ngspice(
            "thermal-reram", f"{deck}\n.temp {celsius}", "tran 20u 12m\nprint v(x1.g_us)[length(time)-1]-52.5"
        )
        array = cs.Crossbar(cs.ThermalReRAM(), [[52.5e-6]], temperature=celsius + 273.15)
        assert found == approx(
            1e6 * array.run(schedule).states["conductance"][-1].item() - 52.5, rel=0.01, abs=1e-4
        )
        assert (found > 1) == (celsius > 27)
