"""The passes over the cells of which a solve is made. Each goes by bands of rows, which a crew shares."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from circuitsyn.devices.laws import Array
from circuitsyn.fast import ladders
from circuitsyn.fast.compiling import address_of, bare, part, small_part
from circuitsyn.fast.crew import DISMISSED, MEMBERS, Real, Whole, await_job, await_reports, post, report, take
from circuitsyn.fast.intrinsics import call, call_apart
from circuitsyn.fast.system import STEP, System
from circuitsyn.threads import usable_cores

KERNEL, LINEARISE, GATHER, COMBINE, MOVE, FOLLOW, SOLVE_COLUMNS = range(7)
CELLS_WORTH_A_THREAD = 8000


@small_part
def _add_capacitors(s: System, first: int, last: int, weight: float) -> None:
    terminals = len(s.v)
    for k in range(len(s.capacitor_ends)):
        a, b, ab, ba = (
            s.capacitor_ends[k, 0],
            s.capacitor_ends[k, 1],
            s.capacitor_ends[k, 2],
            s.capacitor_ends[k, 3],
        )
        c = s.capacitance[k, first:last]
        # The current into one end, from the voltage of one end, with the Jacobian entry between the two.
        for into, end, entry in ((a, a, a), (a, b, ab), (b, a, ba), (b, b, b)):
            if into >= 0 and end >= 0:
                v, memory, sign = s.v[end, first:], s.memory[end, first:], 1.0 if into == end else -1.0
                current, slope = s.flow[into, first:], s.flow[terminals + entry, first:]
                for n in range(len(c)):
                    current[n] += sign * c[n] * (weight * v[n] + memory[n])
                    slope[n] += sign * c[n] * weight


@small_part
def _heads(s: System, bottom: int) -> int:
    """How many columns reach their sources under a band."""
    return s.cols if bottom == s.rows else 0


@small_part
def _fold_band(s: System, top: int, bottom: int) -> None:
    first, last, chains = top * s.cols, bottom * s.cols, s.chains
    for t in range(len(s.v)):
        shunt, share = s.flow[len(s.v) + t, first:last], s.ladder[t, first:last]
        if s.free[t] and len(chains.ohms):
            step = -1 if t < s.row_terminals else 1
            ladders.fold_chains(shunt, share, chains.farther[t], chains.ohms[t], s.ports[0, 0, 0], step)
        elif s.free[t] and t < s.row_terminals:
            ladders.fold_rows(shunt, share, s.head[t, top:bottom], s.segment[t])
        elif s.free[t]:
            ladders.fold_columns(
                shunt, share, s.head[t, : _heads(s, bottom)], s.segment[t], s.ports[t, top // s.band]
            )


@small_part
def _subtract(y: Array, values: Array) -> None:
    for n in range(len(y)):
        y[n] -= values[n]


@small_part
def _gather(
    s: System, top: int, bottom: int, t: int, old: int, new: int, sources: bool, level: float
) -> None:
    """The currents injected into family t in a Gauss-Seidel sweep, and the solve if it needs no other band.

    With `sources` it is the first sweep, which solves for voltages. Their changes follow by subtraction.
    """
    terminals, first, last, chains = len(s.v), top * s.cols, bottom * s.cols, s.chains
    y, v, chained = s.work[new, t, first:last], s.v[t, first:], len(chains.ohms) > 0
    if sources:
        slope, current = s.flow[terminals + t, first:], s.flow[t, first:]
        if chained:
            unloaded, v = chains.unloaded[t], s.ports[0, 0, 0]
            for n in range(len(y)):
                v[n] = s.v[t, n] - level * unloaded[n]
        for n in range(len(y)):
            y[n] = slope[n] * v[n] - current[n]
    else:
        y[:] = 0.0
    for k in range(terminals, len(s.pairs)):
        other = s.pairs[k, 1]
        if s.pairs[k, 0] == t and s.free[other] and (other < t or not sources):
            slope, moved = s.flow[terminals + k, first:], s.work[new if other < t else old, other, first:]
            for n in range(len(y)):
                y[n] -= slope[n] * moved[n]
    share = s.ladder[t, first:last]
    if chained:
        step = -1 if t < s.row_terminals else 1
        ladders.solve_chains(share, y, chains.nearer[t], chains.farther[t], chains.ohms[t], step)
    elif t < s.row_terminals:
        ladders.solve_rows(share, y, s.head[t, top:bottom], s.drive[t, top:bottom], s.segment[t], level)
    else:
        ports = s.ports[t, top // s.band]
        if s.band < s.rows:
            ladders.sum_up_columns(share, y, s.head[t, : _heads(s, bottom)], s.segment[t], ports)
            return
        for j in range(s.cols):
            ports[ladders.CURRENT, j], ports[ladders.VOLTS, j] = 0.0, level * s.drive[t, j]
        ladders.solve_columns(share, y, s.head[t, : _heads(s, bottom)], s.segment[t], ports)
    if sources:
        _subtract(y, v)


@small_part
def _combine(s: System, first: int, last: int, vectors: Whole, factors: Real) -> tuple[float, float]:
    """out = a·out + b·x + c·y. Give out·out and out·w, or x·x if c and w are 0."""
    (_, out, x, y, w), (a, b, c), own, mixed = vectors, factors, 0.0, 0.0
    for t in range(len(s.v)):
        if not s.free[t]:
            continue
        target, xs, ys, ws = (
            s.work[out, t, first:last],
            s.work[x, t, first:],
            s.work[y, t, first:],
            s.work[w, t, first:],
        )
        if c == 0 and w == 0:
            for n in range(len(target)):
                target[n] = (a * target[n] if a else 0.0) + b * xs[n]
                own += xs[n] * xs[n]
            continue
        for n in range(len(target)):
            target[n] = a * target[n] + b * xs[n] + c * ys[n]
        for n in range(len(target)):
            own += target[n] * target[n]
            mixed += target[n] * ws[n]
    return own, mixed


@small_part
def _move(s: System, first: int, last: int, fresh: bool, most: float, small: float) -> int:
    """Move the voltages by the step, within limits, and count the nodes that move by more than `small`.

    A node's limit halves when its step turns round and grows when it does not, which ends the
    cycles into which exponential and saturating cells send a plain Newton iteration.
    """
    unsettled = 0
    for t in range(len(s.v)):
        v, step, limit = s.v[t, first:last], s.work[STEP, t, first:], s.limit[t, first:]
        for n in range(len(v) if s.free[t] else 0):
            wanted = step[n]
            room = most if fresh else abs(limit[n]) * (0.5 if wanted * limit[n] < 0 else 1.2)
            room = min(max(room, small), most)
            limit[n] = room if wanted >= 0 else -room
            v[n] += min(max(wanted, -room), room)
            unsettled += not abs(wanted) <= small
    return unsettled


@small_part
def _follow(s: System, first: int, last: int) -> None:
    """Move the currents along their derivatives by the step."""
    for k in range(len(s.pairs)):
        a, b = s.pairs[k, 0], s.pairs[k, 1]
        current, slope, step = s.flow[a, first:last], s.flow[len(s.v) + k, first:], s.work[STEP, b, first:]
        for n in range(len(current) if s.free[b] else 0):
            current[n] += slope[n] * step[n]


@bare
def _work(s: System, member: int) -> float:
    """Do chunks of the posted job until none is left."""
    crew = s.crew
    while True:
        chunk = take(crew, member)
        if chunk < 0:
            return 0.0
        whole = job, a, b, c, d = crew.whole[0], crew.whole[1], crew.whole[2], crew.whole[3], crew.whole[4]
        real = crew.real[0], crew.real[1], crew.real[2]
        top, bottom = chunk * s.band, min((chunk + 1) * s.band, s.rows)
        first, last = top * s.cols, bottom * s.cols
        if job == KERNEL:
            call(a, first, last, s.v.shape[1], s.v, s.x, s.given, s.shared, b)
        elif job == LINEARISE:
            call(s.flow_kernel, first, last, s.v.shape[1], s.v, s.x, s.given, s.shared, s.flow)
            if real[0]:
                _add_capacitors(s, first, last, real[0])
            _fold_band(s, top, bottom)
        elif job == GATHER:
            _gather(s, top, bottom, a, b, c, d > 0, real[0])
        elif job == COMBINE:
            crew.sums[chunk, 0], crew.sums[chunk, 1] = _combine(s, first, last, whole, real)
        elif job == MOVE:
            crew.sums[chunk, 0] = _move(s, first, last, a > 0, real[0], real[1])
        elif job == FOLLOW:
            _follow(s, first, last)
        else:
            y, ports = s.work[c, a, first:last], s.ports[a, chunk]
            ladders.solve_columns(
                s.ladder[a, first:last], y, s.head[a, : _heads(s, bottom)], s.segment[a], ports
            )
            if d:
                _subtract(y, s.v[a, first:])
        report(crew)


@part
def run_pass(s: System, whole: Whole, real: Real) -> tuple[float, float]:
    """`whole` is the job and its arguments. Give the sums over the bands, for a job that has any."""
    crew, own, mixed = s.crew, 0.0, 0.0
    post(crew, whole, real)
    call_apart(crew.work, (s, 0))
    await_reports(crew)
    for chunk in range(len(crew.sums)):
        own, mixed = own + crew.sums[chunk, 0], mixed + crew.sums[chunk, 1]
    return own, mixed


@bare
def _help(s: System, member: int) -> None:
    while await_job(s.crew, member):
        call_apart(s.crew.work, (s, member))


def with_work(s: System) -> System:
    """The system, with a crew that knows the passes."""
    return s._replace(crew=s.crew._replace(work=address_of(_work, s, 0)))


@contextmanager
def helped(s: System) -> Iterator[None]:
    """Have the other cores share the passes on `s`, if it is large enough to gain from that."""
    wanted = min(s.v.shape[1] // CELLS_WORTH_A_THREAD, len(s.crew.sums))
    count = min(usable_cores(), wanted) if wanted > 1 else 1
    helpers = [threading.Thread(target=_help, args=(s, member), daemon=True) for member in range(1, count)]
    s.crew.board[MEMBERS], s.crew.board[DISMISSED] = count, 0
    try:
        for helper in helpers:
            helper.start()
        yield
    finally:
        s.crew.board[DISMISSED] = 1
    for helper in helpers:
        helper.join()
    s.crew.board[MEMBERS] = 1
