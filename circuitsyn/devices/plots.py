"""A lone cell's I–V and its response to pulses."""

from typing import Any

import numpy as np
from scipy.integrate import solve_ivp

from circuitsyn.devices.laws import Array
from circuitsyn.errors import SimulationError
from circuitsyn.plotting.display import quantity
from circuitsyn.plotting.figures import counted, in_units, plain

MOST_PULSES, MOST_HEATED_PULSES, MOST_POINTS = 2000, 40, 60
ACROSS = 0.95  # of the range, at which a train ends
WIDE = 100  # the ratio from which an axis is logarithmic


def _ends(device: Any) -> tuple[float, float]:
    low, high = device.weight_range()
    return (low * device.weight_span(), high * device.weight_span()) if low < 0 else (low, high)


def draw_iv(device: Any, axes: Any) -> None:
    low, high = _ends(device)
    is_wide = low > 0 and high > WIDE * low
    reach = (
        1.25 * abs(device.read_voltage)
        if is_wide or not device.operations()
        else 3 * abs(device.read_voltage)
    )
    volts = np.linspace(0.1 * reach if is_wide else -reach, reach, 121)
    for conductance in (np.geomspace if is_wide else np.linspace)(low, high, 4)[::-1]:
        current = device.read_current(volts, device.state_for(conductance))
        axes.plot(volts, np.abs(current) if is_wide else current, label=quantity(conductance, "S", 2))
    axes.set(title="I–V, with the state held", yscale="log" if is_wide else "linear")
    in_units(axes.xaxis, "voltage", "V")
    in_units(axes.yaxis, "current", "A")
    axes.legend(title="conductance", fontsize="small", title_fontsize="small")


def _held(
    device: Any, voltages: dict[str, float], start: dict[str, Array], seconds: Array
) -> dict[str, Array]:
    """The states at these times, by SciPy, since the engines are built on the devices."""
    moving = [state for state in device.states if state.name in device.equations().model.rates]
    scales = np.array([state.scale for state in moving])

    def named(values: Array) -> dict[str, Array]:
        return start | {state.name: value * state.scale for state, value in zip(moving, values, strict=True)}

    def rates(_: float, values: Array) -> Array:
        found = device.rates(voltages, named(values))
        return np.array([found[state.name] for state in moving]) / scales * seconds[-1]

    first = np.array([float(start[state.name]) for state in moving]) / scales
    solution = solve_ivp(rates, (0, 1), first, "BDF", seconds / seconds[-1], rtol=1e-5, atol=1e-8)
    if not solution.success:
        raise SimulationError(f"the pulses on a {device.name} cell did not converge. Lower their amplitude.")
    return named(solution.y)


def pulse_response(device: Any, name: str) -> tuple[Array, Array]:
    """Pulse numbers and conductances, from one end of the range until the other is near."""
    operation, (low, high) = device.operation(name), _ends(device)
    state = device.state_for(low if operation.direction > 0 else high)
    if heater := device.write_heater():
        phases: list[tuple[dict[str, float], float]] = [
            (heater.write_voltages(), heater.width),
            (operation.voltages(), operation.width),
            ({}, 10 * heater.time_constant),
        ]
        pulses, levels = np.arange(MOST_HEATED_PULSES + 1), [float(device.conductance(state))]
        for _ in pulses[1:]:
            for voltages, seconds in phases:
                after = _held(device, voltages, state, np.array([seconds]))
                state = {key: np.ravel(values)[-1] for key, values in after.items()}
            levels.append(float(device.conductance(state)))
        conductance = np.array(levels)
    else:
        pulses = np.arange(MOST_PULSES + 1)
        conductance = device.conductance(_held(device, operation.voltages(), state, pulses * operation.width))
    scale = np.log if low > 0 and high > WIDE * low else np.asarray
    done = np.abs(scale(conductance) - scale(conductance[0])) / (scale(high) - scale(low))
    last = int(np.argmax(done >= ACROSS * min(done.max(), 1)))
    shown = np.unique(np.linspace(0, max(last, 3), MOST_POINTS).round().astype(int))
    return pulses[shown], conductance[shown]


def draw_pulses(device: Any, axes: Any) -> None:
    for name, operation in device.operations().items():
        label = f"{name}, {quantity(operation.amplitude, 'V')} for {quantity(operation.width, 's')}"
        axes.plot(*pulse_response(device, name), ".", label=plain(label))
    low, high = _ends(device)
    axes.set(
        title="pulses, each after heating" if device.write_heater() else "pulses",
        yscale="log" if low > 0 and high > WIDE * low else "linear",
    )
    counted(axes.xaxis, "pulse")
    in_units(axes.yaxis, "conductance", "S")
    axes.legend(fontsize="small")
