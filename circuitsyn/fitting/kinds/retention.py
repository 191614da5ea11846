"""Retention: how cells at rest change, by their start, the time and the temperature."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from pydantic import Field

from circuitsyn.arrays.ageing import COLDEST, HOTTEST
from circuitsyn.devices.cards import Card
from circuitsyn.devices.drift import MOST_KNOTS, Drift, DriftTable
from circuitsyn.devices.laws import ZERO_CELSIUS, Array
from circuitsyn.devices.yflash import YFlash, charge_loss
from circuitsyn.errors import CircuitsynError
from circuitsyn.fitting import replay
from circuitsyn.fitting.drift.panels import Gauge, cell_panel, population_panels
from circuitsyn.fitting.drift.tables import Fitted, activation_of, table_of
from circuitsyn.fitting.drift.traces import POPULATION, Storage, quantity_of, storages
from circuitsyn.fitting.estimates import Estimate
from circuitsyn.fitting.job import Job, Kind, earlier_fits, numbered
from circuitsyn.fitting.result import Fit
from circuitsyn.fitting.solver import Point, rms, solve
from circuitsyn.fitting.yflash.cell import charge_at
from circuitsyn.measurements.recognition import TAKES
from circuitsyn.measurements.retention import SAME_KELVIN
from circuitsyn.records import Record

ROOM_BELOW, ROOM_ABOVE = 0.5, 1.1  # of the lowest and the highest reading, for a range that the fit sets
TABLE_EQUATION = (
    "change = mean(start, t, T) + scatter(start, t, T)·z, with one draw z for each cell",
    "mean and scatter are the card's tables, linear between their knots in the start, log t and 1/T",
)
LOSS_EQUATION = ("Q = Q0·exp(−0.005·t/retention_time·exp(retention_energy/k·(1/t_ambient − 1/T)))",)


class Settings(Record):
    temperature: float | None = Field(None, ge=COLDEST, le=HOTTEST)


def fit_retention(job: Job) -> Fit:
    warnings, assumed, quantity = list[str](), dict[str, float | str](), quantity_of(job)
    usual = job.settings.temperature or job.base.to_device().own_temperature()
    if not (job.settings.temperature or all("temperature" in curve for curve in job.curves)):
        assumed["temperature"] = usual
        warnings.append(
            f"No temperature is stated, so {usual:g} K is taken. If not, --set temperature=KELVIN."
        )
    stored = storages(job, usual, warnings)
    if len(stored) > MOST_KNOTS // 2 or not COLDEST <= stored[0].kelvin <= stored[-1].kelvin <= HOTTEST:
        raise job.error(
            f"it has {len(stored)} temperature(s), from {stored[0].kelvin:g} to {stored[-1].kelvin:g} K. The "
            "fit "
            f"takes {MOST_KNOTS // 2}, from {COLDEST:g} to {HOTTEST:g} K. Check --unit, or choose with "
            "--where."
        )
    card = _with_range(job, stored, warnings) if quantity == "conductance" else job.base
    gauge, threshold = _gauge(job, card.to_device(), quantity)
    fits = [table_of(storage, threshold is None) for storage in stored]
    if card.device == YFlash.name and (found := _charge_loss(job, gauge, stored, fits)):
        found.warnings, found.assumed = warnings + found.warnings, assumed | found.assumed
        return found

    tables = _with_earlier([fit.table for fit in fits], card.drift, threshold, warnings)
    energy = activation_of(tables, threshold is None)
    card = card.replace(
        drift=Drift(tables=tuple(tables), activation=energy[0] if energy else 0.0, threshold=threshold)
    )
    parameters, undetermined = _summary(gauge, stored, fits), {}
    if energy:
        parameters["activation"] = _estimate(*energy, "V", "activation energy, in eV", 10)
    elif len(tables) > 1:
        undetermined["activation"] = (
            "no shift in time makes one curve of those at the several temperatures, perhaps for want of "
            "cells. Between them the card interpolates, and past them it keeps to the nearest."
        )
    else:
        undetermined["activation"] = (
            "there is one temperature, so the card drifts alike at all. Measure at another."
        )
    many = [(storage, fit.table) for storage, fit in zip(stored, fits, strict=True) if storage.is_population]
    by_storage = {storage: fit.table for storage, fit in zip(stored, fits, strict=True)}
    panels = population_panels(card.to_device(), gauge, many) if many else []
    if few := [storage for storage in stored if not storage.is_population]:
        warnings.append(
            f"With under {POPULATION} cells at a temperature, the card has their mean and no scatter."
        )

        def course(storage: Storage, times: Array, start: float) -> Array:
            return np.array([by_storage[storage].at(np.array(start), t, threshold is None)[0] for t in times])

        panels.append(cell_panel(card.to_device(), gauge, few, course))
    if card.device == YFlash.name:
        warnings.append(
            "A steady loss of charge misses these data. So `aged` follows the fitted tables, and waits and "
            "decks do not."
        )
    metrics = {
        "cells": float(sum(len(storage.starts) for storage in stored)),
        "longest_time": max(t.times[-1] for t in tables),
    }
    advice = "Check the units, the columns that name the cells, and the range of --base."
    return Fit(
        card,
        parameters,
        panels,
        {},
        metrics,
        undetermined,
        warnings,
        dict(assumed),
        equation=TABLE_EQUATION,
        assumed=assumed,
        advice=advice,
    )


def _estimate(value: float, error: float, unit: str, meaning: str, dof: float) -> Estimate:
    return Estimate(float(value), unit, meaning, np.array([error]), max(dof, 1), object())


def _with_range(job: Job, stored: Sequence[Storage], warnings: list[str]) -> Card:
    """The base, with a range that holds the readings unless another fit or the user has set one."""
    card, device = job.base, job.base.to_device()
    if device.holds_signed_weight():
        raise job.error(
            f"{device.name} cells hold a signed weight, and age by their own law. Use `fit fn-decay`, or "
            "another --base."
        )
    values = np.concatenate([np.r_[s.value[s.reasons == ""], s.starts] for s in stored])
    ends = [card.parameters.get(name) for name in ("g_min", "g_max")]
    only_ours = {record.get("kind") for record in earlier_fits(card)} == {"retention"}
    is_free = all(
        end and (end.origin == "illustrative" or (only_ours and end.origin == "fitted")) for end in ends
    )
    if is_free and device.name != YFlash.name:
        slope_over_chord = device.g_max / float(replay.chord(device, device.state_for(device.g_max)))
        low, high = ROOM_BELOW * values.min(), ROOM_ABOVE * values.max() * max(slope_over_chord, 1)
        if only_ours:
            low, high = min(low, device.g_min), max(high, device.g_max)
        return job.card({}, {"g_min": low, "g_max": high})
    low, high = replay.reach(device)
    outside = float(np.mean((values < low) | (values > high)))
    said = f"{outside:.0%} of the readings lie outside the range of the base, {low:.3g} to {high:.3g} S"
    if outside > 0.5:
        raise job.error(
            f"{said}. Check --unit and --read-voltage, or give the card of this device with --base."
        )
    warnings += [f"{said}. Its cells stop at those ends."] * (outside > 0.01)
    return card


def _gauge(job: Job, device: Any, quantity: str) -> tuple[Gauge, tuple[float, float] | None]:
    """With the card's `threshold`, for thresholds."""
    if quantity == "conductance":
        return Gauge(
            quantity, "S", lambda state: replay.chord(device, state), lambda g: replay.state_at(device, g)
        ), None
    if device.name != YFlash.name:
        raise job.error(f"these are thresholds, and {device.name} cells have none. Give --base yflash.")
    offset, slope = charge_at(device, 0.0) / device.cgd, -1 / device.cgd

    def state_at(volts: Array) -> dict[str, Array]:
        return {state.name: 0 * volts for state in device.states} | {"charge": (volts - offset) / slope}

    return Gauge(quantity, "V", lambda state: offset + slope * state["charge"], state_at), (offset, slope)


def _with_earlier(
    tables: list[DriftTable], earlier: Drift | None, threshold: Any, warnings: list[str]
) -> list[DriftTable]:
    """The base keeps its tables at other temperatures."""
    old = earlier.tables if earlier and (earlier.threshold is None) == (threshold is None) else ()
    kept = [t for t in old if all(abs(t.temperature - new.temperature) > SAME_KELVIN for new in tables)]
    if earlier and len(kept) < len(earlier.tables):
        warnings.append(
            f"{len(earlier.tables) - len(kept)} of the base's tables of drift gave way to the new ones."
        )
    return sorted([*kept, *tables], key=lambda table: table.temperature)


def _summary(gauge: Gauge, stored: Sequence[Storage], fits: Sequence[Fitted]) -> dict[str, Estimate]:
    found = {}
    for n, (storage, (table, residual, freedom)) in enumerate(zip(stored, fits, strict=True)):
        starts, last = storage.starts, table.times[-1]
        mean, scatter = table.at(starts, last, gauge.unit == "S")
        when = f"after {last:.3g} s at {storage.kelvin - ZERO_CELSIUS:.0f} °C"
        # A single curve's change is no surer than its first reading.
        noise = (
            rms(scatter) if storage.is_population else rms(residual) * np.sqrt(1 + freedom / len(residual))
        )
        dof = len(starts) - 1 if storage.is_population else len(residual) - freedom
        found[numbered("change", n)] = _estimate(
            mean.mean(), noise / np.sqrt(len(starts)), gauge.unit, f"mean change {when}", dof
        )
        if storage.is_population:
            late = residual[storage.time[storage.used] >= np.median(storage.time[storage.used])]
            error = noise * np.std(late**2) / (np.mean(late**2) or 1.0) / (2 * np.sqrt(len(starts)))
            found[numbered("scatter", n)] = _estimate(
                noise, error, gauge.unit, f"scatter among cells that start alike, {when}", dof
            )
    return found


def _charge_loss(job: Job, gauge: Gauge, stored: Sequence[Storage], fits: Sequence[Fitted]) -> Fit | None:
    """The Y-flash cell's own law, which acts on both engines. None unless it does as well as the tables."""
    if any(storage.is_population for storage in stored):
        return None
    cell: Any = job.base.to_device()
    time, start, value = (
        np.concatenate([getattr(s, name)[s.used] for s in stored]) for name in ("time", "start", "value")
    )
    kelvin = np.concatenate([np.full(s.used.sum(), s.kelvin) for s in stored])
    size, state = rms(value - start) or 1.0, gauge.state_at(start)
    held = {"ln_time": np.log(cell.retention_time), "energy": cell.retention_energy}
    frees_energy = len(stored) > 1 and "retention_energy" not in job.given

    def after(point: Point, state: dict[str, Array], time: Array, kelvin: Any) -> Array:
        p = {**held, **point}
        rate = charge_loss.evaluate(np.exp(p["ln_time"]), p["energy"], cell.t_ambient, kelvin)
        return gauge.read(state | {"charge": state["charge"] * np.exp(-rate * time)}) - gauge.read(state)

    def residual(point: Point) -> Array:
        return (value - start - after(point, state, time, kelvin)) / size

    energies = np.arange(0.2, 1.7, 0.3) if frees_energy else [None]
    guesses = (
        {"ln_time": t} | ({"energy": e} if e else {}) for t in np.arange(-10.0, 50, 2) for e in energies
    )
    try:
        guess = min(guesses, key=lambda point: rms(residual(point)))
        solution = solve(residual, guess, robust=False, bounds={"energy": (0, 5), "ln_time": (-40, 200)})
    except CircuitsynError:
        return None
    noise = rms(np.concatenate([fit.residual for fit in fits])) / size
    if solution.rms > max(1.5 * noise, 0.05) or solution.sigma("ln_time") > 3:
        return None
    parameters = {
        "retention_time": solution.estimate(
            "ln_time", "s", f"time in which the gate loses 0.5 % at {cell.t_ambient:g} K", True
        )
    }
    assumed, warnings = dict[str, float | str](), solution.misfit_warnings()
    if frees_energy:
        parameters["retention_energy"] = solution.estimate("energy", "V", "activation energy, in eV")
    elif job.base.parameters["retention_energy"].origin not in ("given", "fitted"):
        assumed["retention_energy"] = cell.retention_energy
        warnings.append(
            f"One temperature gives no activation energy, so {cell.retention_energy:g} eV is assumed for all "
            "others."
        )
    warnings.append(
        f"The data end at {time.max():.3g} s and span {kelvin.min():.0f} to {kelvin.max():.0f} K. Past that, "
        "the card rests on its law."
    )
    card = job.card(parameters).replace(drift=None)
    panel = cell_panel(
        card.to_device(),
        gauge,
        stored,
        lambda s, times, first: after(solution.values, gauge.state_at(np.array([first])), times, s.kelvin),
    )
    return Fit(
        card,
        parameters,
        [panel],
        {"retention": solution.optimum},
        warnings=warnings,
        equation=LOSS_EQUATION,
        assumed=assumed,
    )


KIND = Kind(
    "retention",
    fit_retention,
    None,
    Settings,
    fitted=("retention_time",),
    population="always",
    takes=TAKES["retention"],
    usual_bases=("memristor",),
)
