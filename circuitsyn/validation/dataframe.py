"""A dataframe of real e-prop training, replayed on a small differential array in ngspice."""

import numpy as np

from circuitsyn.arrays import Crossbar, Drive, Pulse, Wait
from circuitsyn.arrays.steps import LEAST_REST, Step
from circuitsyn.devices.cards import find_card
from circuitsyn.devices.laws import Array
from circuitsyn.devices.thermal_reram import ThermalReRAM
from circuitsyn.learning.experiment import Context
from circuitsyn.learning.speech.corpus import Corpus
from circuitsyn.learning.speech.hidden import Thermal
from circuitsyn.learning.speech.settings import Settings
from circuitsyn.learning.speech.synthetic import synthetic_words
from circuitsyn.learning.speech.training import DEFAULT_DEVICE, new_learner
from circuitsyn.learning.synapses.thermal import ThermalSynapses
from circuitsyn.learning.synapses.thermal_drive import HeaterDrive
from circuitsyn.learning.synapses.thermal_loops import by_sign, differences
from circuitsyn.validation.comparison import Case, Comparison, Overlay, relative_error

TOLERANCE = 0.02
# The model charges the transistor at its resistance for psi = 1, which is up to 3.5 % too much at small psi.
ENERGY_TOLERANCE = 0.04
NAME = "e-prop dataframe"
NEURONS, WARM_UP = 24, 30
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


def training_dataframe(corpus: Corpus, device: ThermalReRAM) -> tuple[Thermal, Array, Array, Array]:
    """A small network some utterances into training, and the weights, f and psi of its next dataframe, on
    the input row, the recurrent row and the two outputs that were busiest.
    """
    context = Context()
    learner = new_learner("thermal", corpus, device, Settings(neurons=NEURONS), context)
    hidden = learner.hidden
    assert isinstance(hidden, Thermal)
    utterances = [corpus.train[index] for index in context.rng().permutation(len(corpus.train))[:WARM_UP]]
    *earlier, last = sorted(utterances, key=lambda u: -len(u.labels))  # the shortest is quickest to replay
    for utterance in earlier:
        learner.learn(utterance.features, utterance.labels)
    weights, pieces = hidden.array.weights, []
    learner.learn(last.features, last.labels, watch=lambda *signals: pieces.append(signals))
    f, psi = map(np.vstack, zip(*pieces, strict=True))
    activity, first = f.sum(axis=0), f.shape[1] - NEURONS
    rows = [activity[:first].argmax(), first + activity[first:].argmax()]
    columns = np.argsort(np.abs(psi).sum(axis=0))[-2:]
    chosen = weights[rows][:, columns], f[:, rows], hidden.heater_signal(psi)[:, columns]
    return hidden, *(values.astype(float) for values in chosen)  # type: ignore[return-value]


def replay(corpus: Corpus, device: ThermalReRAM) -> Comparison:
    """The learning model against ngspice on a dataframe of the coded `corpus`: the temperatures after each
    step, each cell's change of conductance, each pair's, and the energy.
    """
    hidden, weights, f, psi = training_dataframe(corpus, device)
    limit, pulsed = Settings().weight_limit, hidden.array.device
    stepped, whole = (ThermalSynapses(weights, pulsed, limit, refresh=False) for _ in range(2))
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
    """`replay` on the built-in synthetic words, with the device that `learn speech` uses."""
    device = find_card(DEFAULT_DEVICE).to_device()
    assert isinstance(device, ThermalReRAM)
    return replay(synthetic_words(WARM_UP, 6).coded(), device)
