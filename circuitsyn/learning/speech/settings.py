"""The settings of `learn speech`."""

from typing import Literal

from circuitsyn.records import Number, Record, Whole, setting
from circuitsyn.synapses.thermal import Layout

SweepName = Literal["states", "thermal_time", "crosstalk", "device_spread", "cycle_spread", "alpha"]


class NetworkSettings(Record):
    """What every learner depends on."""

    neurons: Whole = setting(200, "recurrent LIF neurons", ge=1, le=2000)
    epochs: Whole | None = setting(
        None, "passes over the training part; by default 4, or up to 12 if it is small", ge=1, le=1000
    )
    membrane_time: Number = setting(2.0, "time constant of a neuron and of f, in frames", gt=0, le=1000)
    readout_time: Number | None = setting(
        None,
        "of the readout, in frames; 0 is none; by default a quarter of a label's usual length",
        ge=0,
        le=1000,
    )
    dataframe: Whole | None = setting(
        64, "most frames between updates; none is a whole utterance", ge=1, le=100_000
    )
    full_frames: Whole | None = setting(
        64,
        "a longer dataframe's error is scaled down to count as so many frames; none leaves it",
        ge=1,
        le=100_000,
    )
    rate: Number = setting(0.02, "learning rate of the hidden weights at the start", gt=0, le=100)
    readout_rate: Number = setting(0.02, "learning rate of the readout at the start", gt=0, le=100)
    input_noise: Number = setting(0.5, "noise on training features, in standard deviations", ge=0, le=10)


class CellSettings(NetworkSettings):
    """What the thermal learner depends on."""

    weight_limit: Number = setting(2.0, "weight of a pair at the two ends of its range", ge=0.01, le=1000)
    psi_limit: Number = setting(0.3, "the ψ that drives a heater fully; more is clipped", ge=1e-6, le=1000)
    reset_every: Whole | None = setting(
        7, "one dataframe in so many ends in a RESET; none is SET only", ge=2, le=1000
    )
    states: Whole | None = setting(None, "conductances that a cell can hold, or none", ge=2, le=4096)
    thermal_time: Number | None = setting(
        None, "seconds, at the device's heat capacity; by default the device's", ge=1e-12, le=1e3
    )
    crosstalk: tuple[Number, Number] | None = setting(
        None, "shares of a rise at a side and a diagonal neighbour; by default the device's"
    )
    layout: Layout = setting("separate", "plus and minus cells in separate arrays, or interleaved in one")
    device_spread: Number = setting(0.0, "relative spread of a, b, c and d over the cells", ge=0, le=3)
    pair_correlation: Number = setting(
        0.0, "correlation of the device spread of a pair's two cells", ge=0, le=1
    )
    trim_at: Number | None = setting(
        None,
        "rise in kelvin at which each cell is measured, to get a pulse width of its own",
        ge=1e-3,
        le=1e4,
    )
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
    coefficient: Literal["reram", "heater", "both"] = setting(
        "both", "the cards' crosstalk: over the ReRAM's rise, over the heater's as in the paper, or both"
    )
    checkpoint_every: Whole = setting(2000, "utterances between checkpoints", ge=1)
    resume: bool = setting(True, "go on from the output folder's checkpoints of this very run")
