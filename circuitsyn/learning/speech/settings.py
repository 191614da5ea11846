"""The settings of `learn speech`."""

from typing import Literal

from circuitsyn.records import Number, Record, Whole, setting

SweepName = Literal["states", "thermal_time", "crosstalk", "device_spread", "cycle_spread", "alpha"]


class NetworkSettings(Record):
    """What every learner depends on."""

    neurons: Whole = setting(200, "recurrent LIF neurons", ge=1, le=2000)
    epochs: Whole = setting(6, "passes over the training part", ge=1, le=1000)
    membrane_time: Number = setting(2.0, "time constant of a neuron and of f, in frames", gt=0, le=1000)
    readout_time: Number = setting(10.0, "time constant of the readout, in frames; 0 is none", ge=0, le=1000)
    rate: Number = setting(0.02, "learning rate of the hidden weights at the start", gt=0, le=100)
    readout_rate: Number = setting(0.02, "learning rate of the readout at the start", gt=0, le=100)
    input_noise: Number = setting(0.5, "noise on training features, in standard deviations", ge=0, le=10)


class CellSettings(NetworkSettings):
    """What the thermal learner depends on."""

    weight_limit: Number = setting(8.0, "weight of a pair at the two ends of its range", ge=0.01, le=1000)
    psi_limit: Number = setting(0.3, "the ψ that drives a heater fully; more is clipped", ge=1e-6, le=1000)
    states: Whole | None = setting(None, "conductances that a cell can hold, or none", ge=2, le=4096)
    thermal_time: Number | None = setting(
        None, "seconds, at the device's heat capacity; by default the device's", ge=1e-12, le=1e3
    )
    crosstalk: tuple[Number, Number] | None = setting(
        None, "shares of a rise at a side and a diagonal neighbour; by default the device's"
    )
    device_spread: Number = setting(0.0, "relative spread of a, b, c and d over the cells", ge=0, le=3)
    cycle_spread: Number = setting(0.0, "relative spread of each change of conductance", ge=0, le=3)
    refresh_error: Number = setting(0.0, "error of a refresh, as a share of the range", ge=0, le=1)
    alpha: Number | None = setting(
        None, "conductance's temperature coefficient, 1/K; by default the device's", ge=-0.1, le=0.1
    )
    warm_steps: Whole = setting(4, "steps between looks at the warm weights, unless alpha is 0", ge=1)


class Settings(CellSettings):
    test_speakers: tuple[str, ...] = setting((), "test on these speakers, and train on all the others")
    tuning: bool = setting(False, "score on a tenth of the training part, and leave the test part unseen")
    sweeps: tuple[SweepName, ...] = setting(
        (), "any of states, thermal_time, crosstalk, device_spread, cycle_spread and alpha"
    )
    cards: tuple[str, ...] = setting((), "cards of `circuitsyn thermal`, whose crosstalk joins that sweep")
    checkpoint_every: Whole = setting(2000, "utterances between checkpoints", ge=1)
    resume: bool = setting(True, "go on from the output folder's checkpoints of this very run")
