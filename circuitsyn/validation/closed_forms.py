"""ngspice against closed forms, which check the laws that both engines share."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from circuitsyn.arrays import Crossbar, Pulse
from circuitsyn.devices.base import Device
from circuitsyn.devices.closed_forms import ExactDischarge, ExactPulse
from circuitsyn.spice.printer import number
from circuitsyn.spice.runner import RAW_FILE, run_deck
from circuitsyn.spice.subcircuit import as_text, subcircuit, subcircuit_name
from circuitsyn.validation.comparison import CHANGE_TOLERANCE, Case, Comparison, Overlay

DISCHARGE_TOLERANCE = 1e-3


def _seconds(time: float) -> str:
    return f"{time:g} s".replace("e+0", "e").replace("e+", "e")


def discharge(device: Device, form: ExactDischarge) -> Comparison:
    """A cell discharges a capacitor. The error is that of the fall at each time."""
    times, start, exact = form.time, form.start, form.voltage
    first, last, finest = times[0], times[-1], number(1e-6 * times[0])
    stops = np.geomspace(first / 100, last, 81)
    deck = [
        "* A cell on a floating capacitor\n",
        as_text(subcircuit(device)),
        f"X1 gate 0 {subcircuit_name(device)}\n",
        f"C1 gate 0 {number(form.capacitance)}\n.ic v(gate)={number(start)}\n",
        as_text(f"Istops 0 stops PWL(0 0 {' '.join(f'{number(t)} 0' for t in stops)})\nRstops stops 0 1"),
        f".options reltol=1e-8 abstol=1e-40 gmin=1e-40 pivtol=1e-40 minbreak={finest}\n",
        f".control\ntran {finest} {number(last)} 0 {number(last / 1000)}\n",
        f"set filetype=binary\nwrite {RAW_FILE}\nquit 0\n.endc\n.end\n",
    ]
    (plot,) = run_deck(deck, lambda plots: plots[0]["time"][-1] >= 0.999 * last)
    found = np.interp(times, plot["time"], plot["v(gate)"])
    error = float((np.abs(found - exact) / np.maximum(np.abs(start - exact), 1e-9 * abs(start))).max())
    name = f"decay from {_seconds(first)} to {_seconds(last)}"
    overlay = Overlay(
        "time (s)", "voltage (V)", times, exact[:, None], found[:, None], "closed form", log_x=True
    )
    case = Case(f"{name}: closed form", device.name, error, DISCHARGE_TOLERANCE)
    return Comparison(name, device.name, [case], [overlay])


def single_pulses(device: Device, forms: Sequence[ExactPulse]) -> Comparison:
    """The error is the largest relative one of a cell's change."""
    name, cases, overlays = "one pulse", [], []
    for form in forms:
        array = Crossbar(device.replace(**form.parameters), state=form.state)
        found = array.run([Pulse(form.operation, rest=0)], "ngspice").conductance[-1] - array.conductance
        error = float(np.abs(found / form.change - 1).max())
        cases.append(Case(f"{name}: {form.operation} by {form.law}", device.name, error, CHANGE_TOLERANCE))
        label = f"ΔG of {form.operation} (S)"
        overlays.append(Overlay("G0 (S)", label, array.conductance[:, 0], form.change, found, form.law))
    return Comparison(name, device.name, cases, overlays)


def closed_form_jobs(device: Device) -> Iterator[Callable[[], Comparison]]:
    forms = device.closed_forms()
    yield from (partial(discharge, device, form) for form in forms if isinstance(form, ExactDischarge))
    if pulses := [form for form in forms if isinstance(form, ExactPulse)]:
        yield partial(single_pulses, device, pulses)
