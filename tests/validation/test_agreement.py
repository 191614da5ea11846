"""The two engines on designs that nobody chose, and on the kinds of design on which they once differed."""

import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import circuitsyn as cs
from circuitsyn.arrays import running
from circuitsyn.validation import compare, comparison
from circuitsyn.validation.random_designs import as_toml, random_design

HEATED = cs.ThermalReRAM()
DESIGNS = {
    "cooling": (HEATED, 7.5e-5, [cs.Heat(0.142, 0.753), cs.Wait(1.15), cs.Pulse("reset")]),
    "cold again": (
        HEATED,
        9e-5,
        [cs.Heat(0.9, 1.0), cs.Wait(3.0), cs.Pulse("reset", amplitude=1.3, width=0.02)],
    ),
    "near the bound": (HEATED, 9.9922e-5, [cs.Heat(0.897, 0.659), cs.Pulse("set", width=2.41e-5)]),
    "faint heat": (cs.ThermalReRAM.preset("pande-eprop"), 1e-5, [cs.Heat(1.28e-4, 0.856)]),
    "long heat": (HEATED, 5e-5, [cs.Heat(0.8, 0.5, width=1.0)]),
    "heater backwards, off": (HEATED, 5e-5, [cs.Drive({"heat": -0.3}, width=0.01)]),
    "heater backwards, open": (
        HEATED,
        5e-5,
        [cs.Drive({"heat": -1.2}, width=0.01), cs.Drive({"heat": -0.3, "gate": 2}, width=0.01)],
    ),
    "long erase": (
        cs.YFlash.preset("wang-2022-ageing"),
        6.4142e-6,
        [cs.Pulse("erase", amplitude=8.72, width=6.68e-3, repeat=2)],
    ),
    "hours between pulses": (
        HEATED,
        9.99e-5,
        [cs.Heat(0.9, 1.0), cs.Wait(5e3), cs.Heat(0.5, 1.0), cs.Pulse("set")],
    ),
    "waits that grow": (cs.FNSynapse(), 1e-6, [cs.Wait(126.0 * 3.3**k) for k in range(8)]),
    "saturating": (cs.VTEAM(), 3e-5, [cs.Pulse("set", amplitude=1.07, width=7.5e-5, repeat=2)]),
}


@pytest.mark.parametrize("name", DESIGNS)
def test_designs_that_are_hard_on_time_steps(name):
    device, conductance, schedule = DESIGNS[name]
    found = compare(name, cs.Crossbar(device, [[conductance]]), [*schedule, cs.Read()])
    assert [case for case in found.cases if not case.passed] == []


@pytest.mark.parametrize(
    "path", sorted((Path(__file__).parent / "designs").glob("*.toml")), ids=lambda p: p.stem
)
def test_random_designs_of_kinds_that_are_hard(path):
    design = cs.Design.load(path)
    assert [case for case in compare("x", design.array, design.schedule).cases if not case.passed] == []


def test_a_charged_line_without_resistance_is_caught_again():
    array = cs.Crossbar(cs.ThermalReRAM.preset("pande-eprop"), np.full((2, 2), 2e-5), line_capacitance=3e-14)
    schedule = [
        cs.Heat(0.8, 0.5),
        cs.Pulse("reset", 0, width=7.5e-10, scheme="floating", repeat=2),
        cs.Read(),
    ]
    assert [case for case in compare("x", array, schedule).cases if not case.passed] == []


@pytest.mark.parametrize("engine", ["fast", "ngspice"])
def test_a_cell_cools_as_an_exponential(engine):
    rise = cs.Crossbar(HEATED, [[7.5e-5]]).run(DESIGNS["cooling"][2], engine).states["rise"].ravel()
    assert rise[2] == approx(rise[1] * np.exp(-11.5), rel=0.01)


@pytest.mark.parametrize("seed", [11, 12, 13])
def test_random_designs(cli, seed):
    done = cli("validate", "--random", 16, "--seed", seed, "--json")
    assert (done.status, done.json["misses"]) == (0, {}) and len(
        {case["device"] for case in done.json["cases"]}
    ) == 9


def test_a_miss_is_kept_as_a_design_file_that_misses_again(cli, monkeypatch):
    cs.Card.from_preset("memristor").with_values({"g_max": 3e-4}, "fitted").save("card.json")
    monkeypatch.setattr(comparison, "ENERGY_TOLERANCE", 1e-9)
    done = cli("validate", "--random", 2, "--seed", 5, "--device", "card.json")
    kept = Path("out/validate/random-5-1.toml")
    assert done.status == 1 and f"{kept}: energy by" in done.out and "0 of 2 designs" in done.out
    assert cs.Design.load(kept).array.device.g_max == 3e-4 and cli("validate", kept).status == 1


def test_the_draws_cover_what_they_promise():
    designs = [random_design(cs.Card.from_preset("memristor"), 0, number) for number in range(300)]
    assert all(tomllib.loads(as_toml(d))["schedule"] == d["schedule"] for d in designs)
    pulses = [
        step
        for d in designs
        for step in d["schedule"]
        if step["step"] == "pulse" and "access" not in d["array"]
    ]
    ohms = [design["array"].get("wire_resistance", 0) for design in designs]
    for values, ends in (
        (ohms, (0, 500)),
        ([p["amplitude"] for p in pulses], (0.5, 1.3)),
        ([p["width"] for p in pulses], (1e-8, 1e-4)),
    ):
        assert (min(values), max(values)) == approx(ends, rel=0.2)
    assert len({pulse["scheme"] for pulse in pulses}) == 4 and '"float"' in "".join(map(as_toml, designs))


def test_the_draws_have_access_devices_temperatures_and_reads_of_single_cells():
    designs = [random_design(cs.Card.from_preset("filament"), 0, number) for number in range(100)]
    assert len({d["array"]["access"]["kind"] for d in designs if "access" in d["array"]}) == 3
    kelvins = [d["array"]["temperature"] for d in designs if "temperature" in d["array"]]
    assert (min(kelvins), max(kelvins)) == approx((233, 398), rel=0.05)
    assert {"half", "third"} < {
        s.get("scheme") for d in designs for s in d["schedule"] if s["step"] == "read"
    }


def test_the_reads_of_a_schedule_are_compared():
    """Slow lines show in no steady read and no state."""
    slow, quick = (
        cs.Crossbar(cs.Resistor(), [[1e-5]], wire_resistance=100.0, line_capacitance=c) for c in (5e-9, 1e-15)
    )
    missed = [case.name for case in compare("x", slow, [cs.Read()], model=quick).cases if not case.passed]
    assert "x: reads in the schedule" in missed and "x: read" not in missed


def test_where_a_run_is_cut_does_not_matter(monkeypatch):
    options = {"wire_resistance": 100.0, "line_capacitance": 1e-11, "cycle_spread": 0.2, "stuck_low": 0.2}
    array = cs.Crossbar(cs.ThermalReRAM.preset("pande-projected"), np.full((3, 3), 2e-5), **options)
    schedule = [cs.Heat(0.5, 1.0), cs.Read(repeat=2), cs.Wait(1e-9), cs.Pulse("set", 1, 1), cs.Read()] * 2
    whole = array.run(schedule)
    for steps in (1, 2, 5):
        monkeypatch.setattr(running, "CELL_STEPS_AT_ONCE", 64 * steps)
        cut = array.run(schedule)
        assert all(
            (getattr(cut, key) == getattr(whole, key)).all() for key in ("energy", "currents", "conductance")
        )
    assert [case for case in compare("x", array, schedule).cases if not case.passed] == []


def test_a_large_deck_with_cycle_spread_stays_small(tmp_path):
    array = cs.Crossbar(cs.YFlash(), np.full((64, 64), 2e-6), cycle_spread=0.1)
    deck = array.write_netlist(tmp_path / "big.cir", [cs.Pulse("program", 1, 1, repeat=2000)]).read_text()
    assert (
        len(deck) < 4e6 and "Vgain_1_1 gain_1_1 0 PWL" in deck and "Only cells that a pulse selects" in deck
    )
    with pytest.raises(cs.InputError, match="Write it in parts"):
        array.netlist([cs.Pulse("program", repeat=2000)])


def test_lines_that_share_a_source_play_the_same():
    array = cs.Crossbar(cs.Memristor(), np.full((3, 3), 2e-5), wire_resistance=5.0)
    schedule = [cs.Pulse("set", 1, 1, repeat=20), cs.Read()]
    assert "course0" in array.netlist(schedule) and all(
        case.passed for case in compare("x", array, schedule).cases
    )


def test_ctrl_c_stops_the_compiled_stepper():
    program = """
import _thread, signal, threading, numpy as np, circuitsyn as cs
signal.signal(signal.SIGINT, signal.default_int_handler)  # a job in the background inherits "ignore"
def run(side, pulses):
    lines = {"wire_resistance": 10.0, "line_capacitance": 1e-12}
    array = cs.Crossbar(cs.Memristor(), np.full((side, side), 2e-5), **lines)
    array.run([cs.Pulse("set", 0, 0, repeat=pulses)])
run(2, 1)
threading.Timer(0.5, _thread.interrupt_main).start()
try:
    run(60, 2000)
except KeyboardInterrupt:
    busy = [thread for thread in threading.enumerate() if thread.daemon]
    print(len(busy) <= 1)
    for thread in busy:
        thread.join()
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, timeout=300)
    assert done.stdout == "True\n", done.stderr


def test_ngspice_finds_an_energy_that_rounding_in_its_wires_hides():
    array = cs.Crossbar(cs.FNSynapse.preset("femtofarad"), [[1e-6, -2e-5]], wire_resistance=0.5)
    schedule = [cs.Pulse("potentiate", width=1e-3), cs.Pulse("potentiate", width=50), cs.Read()]
    assert array.run(schedule, "ngspice").energy == approx(array.run(schedule).energy, rel=0.01, abs=0)


def test_ngspice_warns_of_such_an_energy_if_the_wires_matter_to_other_steps():
    array = cs.Crossbar(cs.Memristor(), [[5e-5]], wire_resistance=300)
    schedule = [cs.Pulse("set", repeat=3), cs.Drive({"top": 0.1, "bottom": 0.1}, width=1e-3)]
    with pytest.warns(cs.ModelWarning, match="blurs the energy of 1 step"):
        array.run(schedule, "ngspice")
