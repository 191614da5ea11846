"""How the barriers of one Y-flash cell drift as it is cycled."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from circuitsyn.devices.laws import Array
from circuitsyn.devices.yflash import aged
from circuitsyn.errors import SimulationError
from circuitsyn.fitting.estimates import Estimate
from circuitsyn.fitting.result import Panel, series_of
from circuitsyn.fitting.solver import Point, Solution, solve
from circuitsyn.fitting.yflash.cell import BARRIERS
from circuitsyn.fitting.yflash.traces import MEANINGS, TraceFit

FEWEST_CYCLES = 6


@dataclass(frozen=True, eq=False)
class Ageing:
    """`values` are for the card, and serve even where the data do not determine them."""

    ages: Array
    parameters: dict[str, Estimate]
    values: dict[str, float]
    undetermined: dict[str, str]
    panel: Panel
    solution: Solution


def fit_ageing(fits: Sequence[TraceFit]) -> Ageing:
    """The ageing law through each cycle's own barrier. `fits` are of one operation, in cycle order."""
    operation = fits[0].trace.operation
    name = BARRIERS[operation]
    drift, time = f"{name}_drift", f"{name}_time"
    barriers = np.array([fit.solution.values[name] for fit in fits])
    cycles = np.array([n + 1 if fit.trace.cycle is None else fit.trace.cycle for n, fit in enumerate(fits)])
    durations = np.array([np.ptp(fit.trace.pulse) * fit.width for fit in fits])
    # The age half way through each trace. Cycles that were not recorded count too.
    ages = scipy.integrate.cumulative_trapezoid(durations, cycles, initial=0) + durations[0] * max(
        cycles[0] - 0.5, 0.5
    )
    longest = np.log(ages.max())

    def fitted(start: Point, **held: float) -> Solution:
        def residual(trial: Point) -> Array:
            p = {**trial, **held}
            return barriers - aged.evaluate(p[name], p[drift], ages, np.exp(p["ln_time"]))

        return solve(residual, start, robust=False, bounds={"ln_time": (longest - 8, longest + 4)})

    start = {name: barriers[0], drift: barriers[-1] - barriers[0]}
    held: dict[str, float] = {}
    undetermined = {}
    try:
        solution = fitted(start | {"ln_time": longest - 1})
        levels_off = solution.sigma("ln_time") < 0.5
    except SimulationError:
        levels_off = False
    if not levels_off:
        held, why = {"ln_time": longest + 2}, "the drift has not begun to level off. Measure more cycles."
        solution = fitted(start, **held)
        if abs(solution.values[drift]) < 3 * solution.sigma(drift):
            held, why = held | {drift: 0.0}, f"the {operation} traces show no drift over these cycles."
            solution = fitted({name: barriers.mean()}, **held)
        undetermined = {drift: why, time: why}

    parameters = {name: solution.estimate(name, "V", f"{MEANINGS[name]} of the fresh cell")}
    if levels_off:
        parameters[drift] = solution.estimate(drift, "V", f"rise of {name} in a fully aged cell")
        meaning = f"summed {operation} time in which {name} ages"
        parameters[time] = solution.estimate("ln_time", "s", meaning, logarithmic=True)
    values = solution.values | held
    values[time] = float(np.exp(values.pop("ln_time")))
    reasons = np.full(len(fits), "", dtype=object)
    series = series_of("each cycle", cycles, barriers, reasons, barriers - solution.residual)
    panel = Panel(f"Ageing of {name}", "cycle", f"{name} (V)", "V", [series])
    return Ageing(ages, parameters, values, undetermined, panel, solution)
