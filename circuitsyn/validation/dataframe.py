"""A dataframe of heating and its pulse, on thermal synapses and on the same cells in ngspice."""

import copy

import numpy as np

from circuitsyn.arrays import Crossbar, Drive, Pulse, Wait
from circuitsyn.arrays.steps import LEAST_REST, Step
from circuitsyn.devices.laws import Array
from circuitsyn.devices.thermal_reram import ThermalReRAM
from circuitsyn.synapses.thermal import ThermalSynapses
from circuitsyn.synapses.thermal_drive import HeaterDrive, with_set_strength
from circuitsyn.synapses.thermal_loops import by_sign, differences
from circuitsyn.validation.comparison import Case, Comparison, Overlay, relative_error

TOLERANCE = 0.02
# The model charges the transistor at its resistance for psi = 1, which is up to 3.5 % too much at small psi.
ENERGY_TOLERANCE = 0.04
NAME = "e-prop dataframe"
STEPS, STRENGTH = 16, 0.01  # of the built-in dataframe; its SET pulse is that share of the reference one
SHORTEST_SLICE = 1e-3  # of the heating window; gates that open closer together than this open together


def step_schedule(drive: HeaterDrive, f: Array, psi: Array) -> list[Step]:
    """One step on the lines: the gates open one after another, the largest f first, and close together."""
    on, supply = drive.on_time(f), drive.supply(by_sign(psi))
    steps: list[Step] = []
    left = drive.period
    openings = np.unique(on)[::-1]
    for opening, following in zip(openings, [*openings[1:], 0.0], strict=True):
        if (width := float(opening - following)) > SHORTEST_SLICE * drive.device.heat_width:
            lines = {"gate": np.where(on >= opening, drive.gate_voltage, 0.0), "heat": supply}
            steps.append(Drive(lines, width=width, rest=0.0))
            left -= width * (1 + LEAST_REST)
    return [Wait(left), *steps]


def replay(device: ThermalReRAM, synapses: ThermalSynapses, f: Array, psi: Array) -> Comparison:
    """Cold `synapses` without refresh against ngspice: the temperatures after each step, each cell's change
    of conductance, each pair's, and the energy. ngspice has cells of `device`, and their SET amplitude.
    """
    stepped, whole, pulsed = copy.deepcopy(synapses), copy.deepcopy(synapses), synapses.device
    start, schedule, ends, rises = whole.conductance, list[Step](), [], []
    for row, column in zip(f, psi, strict=True):
        schedule += step_schedule(stepped.drive, row, column)
        ends.append(len(schedule))
        stepped.heat(row, column)
        rises.append(stepped.snapshot()["rise"].ravel())
    whole.heat_dataframe(f, psi)
    rises[-1] = whole.snapshot()["rise"].ravel()
    whole.pulse()

    schedule.append(Pulse("set", amplitude=pulsed.set_voltage))
    spice = Crossbar(device, start, differential=True).run(schedule, "ngspice")
    spice_rises = spice.states["rise"][ends].reshape(len(ends), -1)
    change, spice_change = whole.conductance - start, spice.states["conductance"][-1] - start
    errors = {
        "temperature": relative_error(np.array(rises), spice_rises),
        "conductance change": relative_error(change, spice_change),
        "weight change": relative_error(differences(change, 1.0), differences(spice_change, 1.0)),
    }
    steps, cells = np.arange(1.0, len(f) + 1), np.arange(float(start.size))
    model = "learning model"
    overlays = [
        Overlay("step", "rise (K)", steps, np.array(rises), spice_rises, model),
        Overlay(
            "cell",
            "change of conductance (S)",
            cells,
            change.reshape(-1, 1),
            spice_change.reshape(-1, 1),
            model,
        ),
    ]
    cases = [Case(f"{NAME}: {what}", device.name, float(error), TOLERANCE) for what, error in errors.items()]
    energy = abs(whole.energy.write / float(spice.energy.sum()) - 1)
    cases.append(Case(f"{NAME}: energy", device.name, energy, ENERGY_TOLERANCE))
    return Comparison(NAME, device.name, cases, overlays)


def eprop_dataframe() -> Comparison:
    """`replay` on 2×2 pairs, with synthetic signals that are as sparse and uneven as those of e-prop."""
    device, rng = ThermalReRAM.preset("pande-eprop"), np.random.default_rng(0)
    f = rng.random((STEPS, 2)) ** 2
    psi = rng.uniform(-1, 1, (STEPS, 2)) * (rng.random((STEPS, 2)) < 0.6)
    weights = rng.uniform(-0.1, 0.1, (2, 2))
    return replay(
        device, ThermalSynapses(weights, with_set_strength(device, STRENGTH), refresh=False), f, psi
    )
