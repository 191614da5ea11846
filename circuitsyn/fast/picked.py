"""The compiled loop of `selected`: pulses on the cells of a few lines, picked out of a large array."""

from typing import NamedTuple

import numpy as np

from circuitsyn.devices.laws import Array
from circuitsyn.fast.compiling import bare, part, small_part
from circuitsyn.fast.intrinsics import bits_of, call, from_bits
from circuitsyn.fast.ladders import solve_chains
from circuitsyn.fast.newton import set_to_sources
from circuitsyn.fast.phases import prompt_pulse, stored_energy
from circuitsyn.fast.stepper import Stepper
from circuitsyn.fast.stepping import STATE_TOLERANCE, advance_on_wires, larger, phi
from circuitsyn.fast.system import Indices, System

# Shares of the pulse's voltage: the error allowed at a picked cell, and how far a crossing line may move.
VOLTAGE_ERROR, LINEAR_RANGE = 5e-5, 2e-3
FROZEN = 3e-4  # of a state's size: how far the other cells may drift before they are solved again
POWER, BIASED, RESTED, ENERGY, STALE = TOTALS = range(5)


class Background(NamedTuple):
    """The whole array with no line selected. Cell arrays are (cell, plane), parts of one record."""

    rows: int
    cols: int
    x: Array
    given: Array
    capacitance: Array
    v: Array
    current: Array
    rates: Array  # as in a `Stepper`, under the bias and then at rest
    seen: Array  # the times BIASED and RESTED up to which a cell's states are brought
    volts: Array  # (terminal, 2): of a line that is not selected, and of one that is
    scale: float
    feedback: float  # the most that the other cells' currents add to a change of a line's voltage
    stored: float
    sizes: Array  # of each state
    extremes: Array  # the largest rate of each state, then the largest derivative
    drift: Array  # (terminal, line): the most volts by which its cells' changed currents move it
    totals: Array


@small_part
def catch_up(b: Background, cell: int) -> None:
    count = b.x.shape[1]
    biased, rested = b.totals[BIASED] - b.seen[cell, 0], b.totals[RESTED] - b.seen[cell, 1]
    rates, b.seen[cell, 0], b.seen[cell, 1] = b.rates[cell], b.totals[BIASED], b.totals[RESTED]
    for k in range(count):
        change = rates[k] * biased + rates[2 * count + k] * rested
        if change:
            b.x[cell, k] += change * phi(rates[count + k] * biased + rates[3 * count + k] * rested)[0]


@bare
def catch_up_all(b: Background) -> None:
    for cell in range(len(b.x)):
        catch_up(b, cell)


@small_part
def _holds_for(b: Background, p: Stepper, seconds: float) -> bool:
    """Whether the other cells keep their rates and currents for so long."""
    count, holds = len(p.x), b.totals[STALE] <= VOLTAGE_ERROR * b.scale
    for k in range(count):
        change, bend = b.extremes[k] * seconds, b.extremes[count + k] * seconds
        holds &= change <= p.floor[k] or (bend <= STATE_TOLERANCE and change <= FROZEN * b.sizes[k])
    return holds


@part
def _pick(b: Background, s: System, row: int, columns: Indices, picked: Indices, chosen: Indices) -> None:
    """List the cells of `row`, if it is not -1, and of `columns`, and link them into chains.

    `picked` is (3, cell): its number, row and column. `chosen` is (2, column): 1 if selected, its last cell.
    """
    chains, n = s.chains, 0
    chosen[0][:], chosen[1][:] = 0, -1
    for j in columns:
        chosen[0, j] = 1
    for i in range(b.rows):
        for m in range(b.cols if i == row else len(columns)):
            j = m if i == row else columns[m]
            above = chosen[1, j]
            picked[0, n], picked[1, n], picked[2, n], chosen[1, j] = i * b.cols + j, i, j, n
            for t in range(s.row_terminals):
                chains.nearer[t, n], chains.farther[t, n] = n - 1 if m else -1, -1
                chains.ohms[t, n] = (
                    s.segment[t] * (j - picked[2, n - 1]) if m else s.driven_head[t] + s.segment[t] * j
                )
                chains.drive[t, n] = b.volts[t, 1 if i == row else 0]
                if m:
                    chains.farther[t, n - 1] = n
            for t in range(s.row_terminals, len(s.v)):
                chains.nearer[t, n], chains.farther[t, n] = -1, above
                chains.ohms[t, n] = s.driven_head[t] + s.segment[t] * (b.rows - 1 - i)
                chains.drive[t, n] = b.volts[t, chosen[0, j]]
                if above >= 0:
                    chains.nearer[t, above], chains.ohms[t, above] = n, s.segment[t] * (i - picked[1, above])
            n += 1


@small_part
def _fetch(record: Array, cell: int, planes: Array, n: int) -> None:
    for k in range(len(planes)):
        planes[k, n] = record[cell, k]


@small_part
def _put_back(planes: Array, n: int, record: Array, cell: int) -> None:
    for k in range(len(planes)):
        record[cell, k] = planes[k, n]


@small_part
def _crosses(s: System, t: int, n: int, row: int, picked: Indices, chosen: Indices) -> bool:
    """Whether the line at this terminal of a picked cell has other cells that are not picked."""
    return picked[1, n] != row if t < s.row_terminals else not chosen[0, picked[2, n]]


@part
def _load(b: Background, s: System, row: int, picked: Indices, chosen: Indices, bias: Array) -> float:
    """Fill in the picked cells, and their voltages under the `bias`. Give the power that they take there."""
    chains, cells, power = s.chains, picked[0], 0.0
    for n in range(len(cells)):  # each record is visited once, since those of a column evict each other
        cell = np.uint64(cells[n])
        catch_up(b, cell)
        _fetch(b.x, cell, s.x, n)
        _fetch(b.given, cell, s.given, n)
        _fetch(b.capacitance, cell, s.capacitance, n)
        _fetch(b.v, cell, bias, n)
        _fetch(b.current, cell, chains.unloaded, n)
    for t in range(len(s.v)):
        unloaded, step = chains.unloaded[t], -1 if t < s.row_terminals else 1
        for n in range(len(cells)):
            power += b.volts[t, 0] * unloaded[n]
        s.ladder[t][:] = 1.0
        solve_chains(s.ladder[t], unloaded, chains.nearer[t], chains.farther[t], chains.ohms[t], step)
        for n in range(len(cells)):
            crosses = _crosses(s, t, n, row, picked, chosen)
            unloaded[n] = unloaded[n] + bias[t, n] if crosses else chains.drive[t, n]
    return power


@part
def _store(b: Background, s: System, p: Stepper, picked: Indices, bias: Array) -> None:
    """Put the picked cells back, with the currents and rates that they now have among the others."""
    cells, count = picked[0], 2 * len(s.x)
    call(s.flow_kernel, 0, len(cells), len(cells), bias, s.x, s.given, s.shared, s.flow)
    call(p.rates_kernel, 0, len(cells), len(cells), bias, s.x, s.given, s.shared, p.rates[0])
    for k in range(count):
        largest = bits_of(b.extremes[k])
        for n in range(len(cells)):
            largest = larger(larger(largest, p.rates[0, k, n]), p.rates[1, k, n])
        b.extremes[k] = from_bits(largest)
    power, stale, at_rest = 0.0, b.totals[STALE], b.rates[:, count:]
    for n in range(len(cells)):
        cell = np.uint64(cells[n])
        for t in range(len(s.v)):
            line, length = (picked[1, n], b.cols) if t < s.row_terminals else (picked[2, n], b.rows)
            change, b.current[cell, t] = s.flow[t, n] - b.current[cell, t], s.flow[t, n]
            b.drift[t, line] += abs(change) * (s.driven_head[t] + s.segment[t] * length)
            power, stale = power + b.volts[t, 0] * change, max(stale, b.drift[t, line])
        _put_back(s.x, n, b.x, cell)
        _put_back(p.rates[0], n, b.rates, cell)
        _put_back(p.rates[1], n, at_rest, cell)
        b.seen[cell, 0], b.seen[cell, 1] = b.totals[BIASED], b.totals[RESTED]
    b.totals[POWER], b.totals[STALE] = b.totals[POWER] + power, stale


@bare
def pulse_picked(
    b: Background,
    s: System,
    p: Stepper,
    rows: Indices,
    columns: Indices,
    timing: Array,
    gains: Array,
    picked: Indices,
    chosen: Indices,
    bias: Array,
) -> int:
    """Give how many pulses were done before one broke a bound. `timing` holds width, rest and lost share."""
    for k in range(len(rows)):
        row, width, rest = rows[k], timing[k, 0], timing[k, 1]
        if p.stop[0] or not _holds_for(b, p, b.totals[BIASED] + b.totals[RESTED] + width + rest):
            return k
        _pick(b, s, row, columns[k], picked, chosen)
        others = (b.totals[POWER] - _load(b, s, row, picked, chosen, bias)) * width
        for n in range(picked.shape[1] if len(gains) else 0):
            s.given[0, n] = gains[k, picked[0, n]]
        joules, moved = prompt_pulse(s, p, width, b.scale), 0.0
        joules += others + (b.stored + stored_energy(s, s.v) - stored_energy(s, bias)) * (1 + timing[k, 2])
        for t in range(len(s.v)):
            for n in range(picked.shape[1]):
                if _crosses(s, t, n, row, picked, chosen):
                    moved = max(moved, abs(s.v[t, n] - bias[t, n]))
        set_to_sources(s, 0.0, np.bool_(False))
        joules += advance_on_wires(s, p, (rest, 0.0, 0.0, 0.0, 0.0, 0.0))
        within = moved * b.feedback <= VOLTAGE_ERROR * b.scale and moved <= LINEAR_RANGE * b.scale
        if not (within and np.isfinite(joules)):
            return k
        b.totals[BIASED] += width
        b.totals[RESTED] += rest
        b.totals[ENERGY] += joules
        for n in range(picked.shape[1] if len(gains) else 0):
            s.given[0, n] = b.given[picked[0, n], 0]
        _store(b, s, p, picked, bias)
    return len(rows)
