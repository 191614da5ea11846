"""The power that the sources give, and the work of charging the lines."""

from circuitsyn.devices.laws import Array
from circuitsyn.fast.compiling import part, small_part
from circuitsyn.fast.intrinsics import call
from circuitsyn.fast.stepper import Stepper
from circuitsyn.fast.system import System


@part
def _times_drive(s: System, t: int, plane: Array, factors: Array) -> float:
    """The sum over the cells of `plane`, times `factors` if there are any, times the drive of family t."""
    total, chained = 0.0, len(s.chains.ohms) > 0
    for i in range(s.rows):
        row, own = plane[i * s.cols : (i + 1) * s.cols], factors[i * s.cols :]
        drive, by_row = s.chains.drive[t] if chained else s.drive[t], t < s.row_terminals and not chained
        volts = drive[i] if by_row else 0.0
        if by_row and not volts:
            continue
        for j in range(len(row)):
            total += row[j] * (own[j] if len(factors) else 1.0) * (volts if by_row else drive[j])
    return total


@part
def charging_work(s: System, volts: Array) -> float:
    """The sources' voltages times the charges that the capacitors hold at these node `volts`."""
    total = 0.0
    for k in range(len(s.capacitor_ends)):
        a, b = s.capacitor_ends[k, 0], s.capacitor_ends[k, 1]
        for source, node in ((a, a), (a, b), (b, a), (b, b)):
            if source >= 0 and node >= 0:
                total += (1 if source == node else -1) * _times_drive(
                    s, source, volts[node], s.capacitance[k]
                )
    return total


@small_part
def source_power(s: System | None, p: Stepper, level: float) -> float:
    total, cells = 0.0, p.v.shape[1]
    if s is None:
        call(p.flow_kernel, 0, cells, cells, p.v, p.x, p.given, p.shared, p.flow)
        for t in range(len(p.v)):
            for n in range(cells):
                total += p.v[t, n] * p.flow[t, n]
    else:
        for t in range(len(s.v)):
            total += _times_drive(s, t, s.flow[t], s.flow[t, :0])
    return level * total


@small_part
def _unlike(a: float, b: float) -> float:
    return abs(a - b) / (abs(a) + abs(b) + 1e-300)


@small_part
def shifted_power(p: Stepper) -> tuple[float, float]:
    """The sizes of the cells' changes of power, summed: one cell's rise must not hide another's fall.

    In the second sum each is weighted by how far the cell's current, or its first state's speed, has changed.
    """
    total, bent, volts = 0.0, 0.0, p.memory[0]  # which lines that follow their sources do not need
    old, new = p.rates[0, 0], p.rates[1, 0]
    for t in range(1, len(p.v)):
        for n in range(len(volts)):
            volts[n] = max(volts[n] if t > 1 else 0.0, abs(p.v[0, n] - p.v[t, n]))
    for n in range(len(volts)):
        shift = volts[n] * abs(p.flow[0, n] - p.drawn[0, n])
        total += shift
        bent += shift * max(_unlike(new[n], old[n]), _unlike(p.flow[0, n], p.drawn[0, n]))
    return total, bent
