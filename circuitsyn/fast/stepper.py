"""The record that `stepping` works on: the cells in time, and room for a step."""

from typing import NamedTuple

import numpy as np

from circuitsyn.devices.laws import Array
from circuitsyn.fast.compiling import small_part
from circuitsyn.fast.kernels import kernels_of
from circuitsyn.fast.system import System
from circuitsyn.wiring import Wiring

# Of a state's scale. One that is not tracked may be stiff, and is then all correction in every step.
TRACKED_FLOOR, STATE_FLOOR = 1e-9, 1e-5


class Stepper(NamedTuple):
    """The cells in time. With wires, the arrays from `v` to `memory` are those of their `System`."""

    v: Array
    x: Array
    given: Array
    shared: Array
    flow: Array
    memory: Array
    flow_kernel: int
    rates_kernel: int
    on_wires: int  # the address of `advance` for a `System`
    shared_state: int  # -1 without crosstalk
    side: float
    diagonal: float
    strictness: float  # divides BENT_ENERGY
    scales: Array  # of each state
    floor: Array
    leeway: Array  # for each state, on top of its floor
    rates: Array  # two sets of: each state's rate, then its derivative by that state
    follows: np.ndarray  # for each state, whether it may be a stiff follower
    trend: Array  # of what drives a follower: in the last step, and in this one
    kept: Array  # room for the states, which `advance` leaves alone
    origin: Array  # the states when the level began
    start: Array  # and when the step did
    history: Array  # the voltages of the last two steps
    drawn: Array  # each cell's current at its first terminal, before the step
    opening: Array  # one value: the power when the level began
    gates: np.ndarray  # for each terminal, whether its lines rise an edge before the others
    risen: Array  # volts of the lines that stay as they are while the level changes, and else 0
    stop: np.ndarray  # one flag, which another thread may set


def stepper_for(wiring: Wiring, s: System, strictness: float = 1.0) -> Stepper:
    device, names = wiring.device, [state.name for state in wiring.device.states]
    (side, diagonal), tracked = device.crosstalk(), device.tracked_states()
    kernels = kernels_of(type(device), tuple(wiring.parameters))
    follows = np.array(
        [x not in tracked and slope != 0 for x, slope in zip(device.states, kernels.slopes, strict=True)]
    )
    return Stepper(
        *(s.v, s.x, s.given, s.shared, s.flow, s.memory, s.flow_kernel),
        rates_kernel=kernels.rates.address,
        on_wires=0,
        shared_state=names.index(device.shared_state) if device.shared_state and side + diagonal else -1,
        side=float(side),
        diagonal=float(diagonal),
        strictness=strictness,
        scales=np.array([x.scale for x in device.states], float),
        floor=np.array([x.scale * (TRACKED_FLOOR if x in tracked else STATE_FLOOR) for x in device.states]),
        leeway=np.zeros(len(names)),
        rates=np.zeros((2, 2 * len(names), s.x.shape[1])),
        follows=follows,
        trend=np.zeros((2, len(names), s.x.shape[1] * follows.any())),
        kept=np.zeros_like(s.x),
        origin=np.zeros_like(s.x),
        start=np.zeros_like(s.x),
        history=np.zeros((2, *s.v.shape)),
        drawn=np.zeros((1, s.x.shape[1])),
        opening=np.zeros(1),
        gates=np.array([wiring.leads(terminal) for terminal in device.terminals()]),
        risen=np.zeros_like(s.drive),
        stop=np.zeros(1, bool),
    )


@small_part
def copy_planes(source: Array, target: Array) -> None:
    for k in range(source.shape[0]):
        for n in range(source.shape[1]):
            target[k, n] = source[k, n]
