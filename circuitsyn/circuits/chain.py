"""Digital code to digital code: DACs, an array, amplifiers and ADCs, on both engines."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike, NDArray
from PySpice.Spice.Netlist import Circuit

from circuitsyn.arrays import Crossbar, checks
from circuitsyn.arrays.running import engine_for
from circuitsyn.choices import ENGINES, check_choice
from circuitsyn.circuits.amplifier import Amplifier
from circuitsyn.circuits.analyses import transient
from circuitsyn.circuits.array import array_subcircuit
from circuitsyn.circuits.converters import ADC, DAC, Codes
from circuitsyn.devices.laws import Array
from circuitsyn.errors import InputError
from circuitsyn.spice.printer import fold, number

EDGE, SAMPLE = 0.01, 0.99  # of the period: the length of a bit's edge, and when the outputs are taken
STEPS_PER_PERIOD = 20


@dataclass(frozen=True, eq=False)
class Conversion:
    """Each is (..., outputs). `volts` is what the ADC saw; `clipped`, whether an amplifier clipped."""

    codes: Codes
    volts: Array
    clipped: NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class SignalChain:
    """A DAC on each row, an amplifier on each output line, and an ADC on each output.

    An ideal stage before the ADC undoes the amplifiers' inversion and subtracts the halves of a pair.
    Each input vector lasts `period` seconds, and the outputs are taken at its end.
    """

    array: Crossbar
    dac: DAC
    amplifier: Amplifier
    adc: ADC
    period: float = 1e-6

    def __post_init__(self) -> None:
        for name, kind in (("array", Crossbar), ("dac", DAC), ("amplifier", Amplifier), ("adc", ADC)):
            if not isinstance(getattr(self, name), kind):
                raise InputError(f"{name} must be a {kind.__name__}, not {getattr(self, name)!r:.60}.")
        checks.number("period", self.period, 1e-12, 1e3)
        if self.array.periphery != self.array.analogue().periphery:
            raise InputError("the array has converters or read noise of its own. Give array.analogue().")

    def run(self, codes: ArrayLike, engine: str = "fast") -> Conversion:
        """Convert row codes (..., rows). The fast engine gives settled values; ngspice runs in time."""
        check_choice("engine", engine, ENGINES)
        words = self._words(codes)
        found, volts, amplified = (self._settled if engine == "fast" else self._simulated)(words)
        at_swing = np.abs(amplified) >= self.amplifier.swing * (1 - 1e-9)
        clipped = at_swing @ np.abs(self._mixing()[1]) > 0
        shape = (*np.shape(codes)[:-1], -1)
        return Conversion(found.reshape(shape), volts.reshape(shape), clipped.reshape(shape))

    def circuit(self, codes: ArrayLike) -> Circuit:
        """The whole chain with its input bits. Output k is on the nodes sum_k and out_k_b0, out_k_b1, ..."""
        words, device = self._words(codes), self.array.device
        circuit, crossbar = Circuit(f"{device.name} signal chain"), array_subcircuit(self.array)
        for definition in (
            self.dac.subcircuit(),
            crossbar,
            self.amplifier.subcircuit(),
            self.adc.subcircuit(),
        ):
            circuit.subcircuit(definition)
        rows = [f"{device.row_terminals[0]}_{i}" for i in range(self.array.shape[0])]
        lines, mixing = self._mixing()
        circuit.V("_clock", "clock", 0, self._clock(len(words)))
        for i, row in enumerate(rows):
            pins = [f"in_{i}_{pin}" for pin in self.dac.pins]
            for k, pin in enumerate(pins):
                circuit.V(f"_{pin}", pin, 0, self._waveform(self.dac.logic * (words[:, i] >> k & 1)))
            circuit.X(f"dac_{i}", "dac", *pins, row)
        circuit.X(
            "array", "crossbar", *(n if n in rows or n in lines else 0 for n in crossbar.external_nodes)
        )
        for line in lines:
            circuit.X(f"amplifier_{line}", "amplifier", line, f"amplified_{line}")
        for k, signs in enumerate(mixing.T):
            terms = [
                f"{-sign:+g}*V(amplified_{line})" for line, sign in zip(lines, signs, strict=True) if sign
            ]
            circuit.B(f"sum_{k}", f"sum_{k}", 0, voltage_expression=" ".join(terms).removeprefix("+"))
            circuit.X(f"adc_{k}", "adc", f"sum_{k}", *(f"out_{k}_{pin}" for pin in self.adc.pins))
        return circuit

    def _words(self, codes: ArrayLike) -> Codes:
        shape, rows = self.dac(codes).shape, self.array.shape[0]
        if shape[-1:] != (rows,) or not np.prod(shape):
            raise InputError(f"codes has shape {shape}. Give shape (..., {rows}): one for each row.")
        return np.asarray(codes).astype(np.int64).reshape(-1, rows)

    def _mixing(self) -> tuple[list[str], Array]:
        """The lines that have an amplifier, and the sign with which each counts in each output."""
        outputs, cols = self.array.device.equations().outputs, self.array.shape[1]
        columns = self.array.periphery.paired(np.eye(cols))
        lines = [f"{terminal}_{j}" for terminal in outputs for j in range(cols)]
        return lines, np.vstack([sign * columns for sign in outputs.values()])

    def _clock(self, count: int) -> str:
        """Its corners make ngspice stop where the outputs are taken."""
        corners = (f"{number((n + SAMPLE) * self.period)} {n + 1}" for n in range(count))
        return fold(f"PWL(0 0 {' '.join(corners)})")

    def _waveform(self, levels: Array) -> str:
        points = [(0.0, levels[0])]
        for n in np.flatnonzero(np.diff(levels)) + 1:
            points += [(n * self.period, levels[n - 1]), ((n + EDGE) * self.period, levels[n])]
        return fold(f"PWL({' '.join(f'{number(time)} {number(level)}' for time, level in points)})")

    def _settled(self, words: Codes) -> tuple[Codes, Array, Array]:
        wiring, device = self.array.wiring, self.array.device
        wires = replace(
            wiring.wires,
            driver=wiring.wires.driver + self.dac.resistance,
            sense=wiring.wires.sense + self.amplifier.input_resistance,
        )
        solver = engine_for("fast", replace(wiring, wires=wires))
        voltages, outputs = self.dac(words), device.equations().outputs
        if len(outputs) == 1:
            currents = solver.read({device.row_terminals[0]: voltages}) / next(iter(outputs.values()))
        else:
            # Each line has an amplifier that may clip, so the engine's sum over them will not do.
            solved = (solver.voltages({device.row_terminals[0]: v}) for v in voltages)
            cells = (device.currents(at, wiring.state, wiring.parameters) for at in solved)
            currents = np.array([np.concatenate([-into[t].sum(axis=0) for t in outputs]) for into in cells])
        amplified = self.amplifier(currents)
        volts = -amplified @ self._mixing()[1]
        return self.adc(volts), volts, amplified

    def _simulated(self, words: Codes) -> tuple[Codes, Array, Array]:
        engine_for("ngspice", self.array.wiring).check_size(len(words))
        lines, mixing = self._mixing()
        outputs = range(mixing.shape[1])
        bits = [f"v(out_{k}_{pin})" for k in outputs for pin in self.adc.pins]
        groups = bits, [f"v(sum_{k})" for k in outputs], [f"v(amplified_{line})" for line in lines]
        saved = [name for group in groups for name in group]
        plot = transient(self.circuit(words), len(words) * self.period, self.period / STEPS_PER_PERIOD, saved)
        at = np.searchsorted(plot["time"], (np.arange(len(words)) + SAMPLE - 1e-6) * self.period)
        levels, volts, amplified = (np.column_stack([plot[name][at] for name in group]) for group in groups)
        high = levels.reshape(len(words), len(outputs), -1) > self.adc.logic / 2
        return high @ 2 ** np.arange(self.adc.bits), volts, amplified
