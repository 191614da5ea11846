"""ngspice against closed forms, which check the laws that both engines share."""

import numpy as np

from circuitsyn.arrays import Crossbar, Pulse
from circuitsyn.devices.fn_junction import FNJunction, free_decay
from circuitsyn.devices.thermal_reram import ThermalReRAM
from circuitsyn.spice.printer import number
from circuitsyn.spice.runner import RAW_FILE, run_deck
from circuitsyn.spice.subcircuit import as_text, subcircuit, subcircuit_name
from circuitsyn.validation.comparison import CHANGE_TOLERANCE, Case, Comparison, Overlay

CAPACITANCE = 10e-12


def junction_decay(junction: FNJunction) -> Comparison:
    """A junction discharges a capacitor from its read voltage. The error is that of the fall at each time."""
    times, start = np.geomspace(1, 1e8, 65), junction.read_voltage
    ln_k1 = np.log(junction.a * junction.k2 / CAPACITANCE)
    stops = np.geomspace(1e-2, 1e8, 81)
    deck = [
        "* An FN junction on a floating capacitor\n",
        as_text(subcircuit(junction)),
        f"X1 gate 0 {subcircuit_name(junction)}\n",
        f"C1 gate 0 {number(CAPACITANCE)}\n.ic v(gate)={number(start)}\n",
        as_text(f"Istops 0 stops PWL(0 0 {' '.join(f'{number(t)} 0' for t in stops)})\nRstops stops 0 1"),
        ".options reltol=1e-8 abstol=1e-40 gmin=1e-40 pivtol=1e-40 minbreak=1e-6\n",
        f".control\ntran 1e-6 1e8 0 1e5\nset filetype=binary\nwrite {RAW_FILE}\nquit 0\n.endc\n.end\n",
    ]
    (plot,) = run_deck(deck, lambda plots: plots[0]["time"][-1] >= 0.999 * times[-1])
    found, exact = (
        np.interp(times, plot["time"], plot["v(gate)"]),
        free_decay(times, ln_k1, junction.k2, start),
    )
    error = float((np.abs(found - exact) / np.maximum(start - exact, 1e-9 * start)).max())
    name = "decay from 1 s to 1e8 s"
    overlay = Overlay(
        "time (s)", "voltage (V)", times, exact[:, None], found[:, None], "closed form", log_x=True
    )
    return Comparison(
        name, junction.name, [Case(f"{name}: closed form", junction.name, error, 1e-3)], [overlay]
    )


def reference_pulses(cell: ThermalReRAM) -> Comparison:
    """One SET and one RESET pulse at a steady temperature give eq. 27."""
    steady = cell.replace(thermal_time=1e6 * cell.pulse_width, crosstalk_side=0.0, crosstalk_diagonal=0.0)
    conductance = np.linspace(cell.g_min, cell.g_max, 9)[1:-1, None] + np.zeros(2)
    rise = max(cell.t_zero - cell.t_ambient, 0) + cell.t_span * np.array([0.2, 0.6]) + 0 * conductance
    array, name = Crossbar(steady, conductance, state={"rise": rise}), "one pulse"
    cases, overlays = [], []
    for operation in cell.operations():
        found = array.run([Pulse(operation)], "ngspice").conductance[-1] - conductance
        exact = cell.pulsed(conductance, rise, operation) - conductance
        error = float(np.abs(found / exact - 1).max())
        cases.append(Case(f"{name}: {operation} by eq. 27", cell.name, error, CHANGE_TOLERANCE))
        overlays.append(
            Overlay("G0 (S)", f"ΔG of {operation} (S)", conductance[:, 0], exact, found, "eq. 27")
        )
    return Comparison(name, cell.name, cases, overlays)
