"""An endurance table: both conductances by cycle, where the cell fails, and a card that spans them."""

import numpy as np
from scipy.ndimage import median_filter

from circuitsyn.arrays import Pulse
from circuitsyn.devices.laws import Array
from circuitsyn.devices.sketches import Crossing, Sketch
from circuitsyn.errors import InputError
from circuitsyn.fitting import free, replay
from circuitsyn.fitting.job import Job, assumed_in, exclude
from circuitsyn.fitting.result import Fit, Panel, Replay, series_of
from circuitsyn.fitting.switching import statistics
from circuitsyn.fitting.switching.sweeping import operations_by_direction

FAILED = "after the window closed"
MARGIN = 50  # by which a pulse outlasts the cell's switching, so that it always switches fully


def fit_endurance(job: Job) -> Fit:
    cycles = _by_cycle(job)
    if "g_low" not in cycles or "g_high" not in cycles:
        medians = ", ".join(
            f"{name} = {np.nanmedian(own):.4g} V" for name, own in cycles.items() if name[0] == "v"
        )
        raise InputError(f"a card needs both states by cycle ({medians}). Choose their columns with --y A,B.")
    reasons, warnings, metrics = job.reasons(cycles["cycle"]), [], {}
    exclude(reasons, np.isnan(cycles["g_low"]) & np.isnan(cycles["g_high"]), "no reading")
    if (failure := _failure(cycles)) is not None:
        metrics["cycles_to_failure"] = float(cycles["cycle"][failure])
        exclude(reasons, np.arange(len(reasons)) >= failure, FAILED)
        warnings.append(f"The window closes at cycle {cycles['cycle'][failure]:g}. The statistics end there.")
    working = {name: values[reasons == ""] for name, values in cycles.items()}
    found = statistics.estimates(working, {})
    if not found.keys() >= {"g_low", "g_high"} or found["g_high"].value < 1.05 * found["g_low"].value:
        raise InputError("the two states do not differ in these cycles. Check --y and --range.")

    device, voltages, crossings = job.base.to_device(), dict[str, float](), dict[int, Crossing]()
    operations = operations_by_direction(device)
    for direction, name in operations.items():
        pulse, seen = device.operation(name), found.get("v_set" if direction > 0 else "v_reset")
        volts = abs(seen.value) if seen else abs(pulse.amplitude)
        crossings[direction] = Crossing((0.9 if seen else 0.5) * volts, volts, pulse.width / MARGIN)
        voltages |= {f"{name}_voltage": volts} if seen and f"{name}_voltage" in job.base.parameters else {}
    job = free.guessed(
        job, Sketch(found["g_low"].value, found["g_high"].value, crossings.get(1), crossings.get(-1))
    )
    card = job.card({}, voltages, statistics.population(job.base, working))
    device = card.to_device()

    def switched(engine: str) -> dict[str, float]:
        array = replay.row_of(device, replay.state_at(device, np.array([found["g_low"].value])))
        _, high, low = replay.chord(
            device, array.run([Pulse(operations[d]) for d in (1, -1)], engine).states
        ).ravel()
        return {"g_low": low, "g_high": high}

    def run(engine: str) -> list[Replay]:
        first = cycles["cycle"][:1]
        return [
            Replay(first, np.array([g]), np.array([found[name].value]))
            for name, g in switched(engine).items()
        ]

    series = []
    for name, level in switched("fast").items():
        rows, flat = ~np.isnan(cycles[name]), np.ones(np.sum(~np.isnan(cycles[name])))
        own = cycles["cycle"][rows], cycles[name][rows], reasons[rows]
        series.append(series_of(name, *own, found[name].value * flat, True, level * flat))
    log_x = bool(cycles["cycle"].min() > 0 and np.median(cycles["cycle"]) < 0.1 * cycles["cycle"].max())
    panel = Panel(
        "Endurance", "cycle", "conductance, I/V (S)", "decades", series, run, "one cycle", log_x, log_y=True
    )
    metrics |= {
        "cycles": float(np.sum(reasons == "")),
        "window": found["g_high"].value / found["g_low"].value,
    }
    warnings.append(
        "The card has the two states of the typical cycle. Its speeds are illustrative, and it does not wear."
    )
    return Fit(
        card,
        found,
        [panel, *statistics.distribution_panels(working)],
        {},
        metrics,
        warnings=warnings,
        assumed=assumed_in(
            card, (f"{name}_{key}" for name in operations.values() for key in ("voltage", "width"))
        ),
        advice="The states drift over the cycles. Choose some with --range.",
        cycles=cycles,
    )


def _by_cycle(job: Job) -> dict[str, Array]:
    """Each quantity with a value, or NaN, for each row of each table."""
    rows: dict[tuple[str, str, int, float], dict[str, float]] = {}
    for curve in job.curves:
        (name,) = curve.columns
        values = curve[name] if name[0] == "v" else np.where(curve[name] != 0, np.abs(curve[name]), np.nan)
        for line, cycle, value in zip(
            curve.lines.tolist(), curve["cycle"].tolist(), values.tolist(), strict=True
        ):
            rows.setdefault((curve.source, curve.name, line, cycle), {"cycle": cycle})[name] = value
    ordered = [rows[key] for key in sorted(rows)]
    names = [name for name in ("cycle", *statistics.QUANTITIES) if any(name in row for row in ordered)]
    return {name: np.array([row.get(name, np.nan) for row in ordered]) for name in names}


def _failure(cycles: dict[str, Array]) -> int | None:
    """The row from which the window stays under a quarter of its first size, on a logarithmic scale."""
    window = np.log(cycles["g_high"] / cycles["g_low"])
    rows = np.flatnonzero(~np.isnan(window))
    if len(rows) < 4 or (np.diff(cycles["cycle"]) < 0).any():  # several cells, one after another
        return None
    smooth = median_filter(window[rows], 3, mode="nearest")
    first = np.median(smooth[: max(len(rows) // 20, 3)])
    last_open = int(np.flatnonzero(smooth >= first / 4).max(initial=-1))
    return int(rows[last_open + 1]) if first > 0 and last_open + 1 < len(rows) else None
