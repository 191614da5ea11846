"""The crossbar: one description of an array, for reads, schedules and decks on both engines."""

import copy
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from circuitsyn.arguments import checked
from circuitsyn.arrays import ageing, cells, checks, display, probing
from circuitsyn.arrays.bias import Mask
from circuitsyn.arrays.converters import Converter, Periphery
from circuitsyn.arrays.result import Result
from circuitsyn.arrays.running import Draws, engine_for, gains_for_deck, play
from circuitsyn.arrays.steps import MAX_VOLTS, Indices, Step, expand, read_lines, voltages_of
from circuitsyn.arrays.trains import Train, play_train
from circuitsyn.arrays.verify_reads import VerifyRead
from circuitsyn.arrays.wires import checked_wires
from circuitsyn.devices.access import Access
from circuitsyn.devices.base import Device
from circuitsyn.devices.derived import access_of, cell_of, in_series
from circuitsyn.devices.laws import Array
from circuitsyn.devices.population import Population
from circuitsyn.errors import InputError
from circuitsyn.files import PathLike, replacing
from circuitsyn.plotting.display import Displayed, Draw, Outline
from circuitsyn.wiring import Wiring

READ_TOLERANCE = 1e-9


class Crossbar(Displayed):
    """An array of cells on resistive wires. Its cells never change: `run` gives a new array.

    conductance: (rows, cols), each cell's small-signal conductance at its read bias, in siemens.
    state: values by state name, in place of the conductance or beside it (an age, a temperature).
    wire_resistance: ohms for one segment; `row_resistance` and `column_resistance` override it.
    driver_resistance, sense_resistance: ohms at the source of each row and of each column.
    line_capacitance: farads from each segment to ground.
    differential: columns 2k and 2k+1 are a pair, and output k is their difference.
    parameters: device parameters with one value for each cell.
    spread: from device to device, as a card's population or as relative spreads by parameter name.
    cycle_spread: relative spread of each cell's writing speed from pulse to pulse.
    stuck_low, stuck_high: shares of the cells that sit at an end of their range and ignore pulses.
    dac, adc, read_noise: converters on the rows and the outputs; amperes rms on each column.
    access: a `Selector`, `Diode` or `AccessTransistor` in series with each cell. The conductance is the
        cell's alone.
    temperature: in kelvin. The cells are set to `conductance` at the device's own, and keep that state.
    seed: of everything random. tolerance: relative error allowed in a read on the fast engine.
    """

    _ageing: ageing.Ageing | None = None

    @checked
    def __init__(
        self,
        device: Device,
        conductance: ArrayLike | None = None,
        *,
        state: Mapping[str, ArrayLike] | None = None,
        wire_resistance: float = 0.0,
        row_resistance: float | None = None,
        column_resistance: float | None = None,
        driver_resistance: float = 0.0,
        sense_resistance: float = 0.0,
        line_capacitance: float = 0.0,
        differential: bool = False,
        parameters: Mapping[str, ArrayLike] | None = None,
        spread: Population | Mapping[str, float] | None = None,
        cycle_spread: float = 0.0,
        stuck_low: float = 0.0,
        stuck_high: float = 0.0,
        dac: Converter | None = None,
        adc: Converter | None = None,
        read_noise: float = 0.0,
        seed: int = 0,
        tolerance: float = READ_TOLERANCE,
        access: Access | None = None,
        temperature: float | None = None,
    ) -> None:
        device, kelvin = in_series(device, access), ageing.kelvin_of("temperature", temperature)
        if dac and max(-dac.low, dac.high) > MAX_VOLTS:
            raise InputError(f"the range of dac goes over {MAX_VOLTS:g} V. Narrow it.")
        wires = checked_wires(
            wire_resistance,
            row_resistance,
            column_resistance,
            driver_resistance,
            sense_resistance,
            line_capacitance,
        )
        noise = checks.number("read_noise", read_noise, 0, 1)
        self._periphery = Periphery(checks.flag("differential", differential), dac, adc, noise)
        self._draws = Draws(checks.whole("seed", seed), checks.number("cycle_spread", cycle_spread, 0, 3))
        self._tolerance = checks.number("tolerance", tolerance, 1e-13, 1e-2)
        self._weight_scale = 1.0

        if conductance is None and not state:
            raise InputError("give each cell's conductance, or its state.")
        wanted = None if conductance is None else checks.numbers("conductance", conductance)
        matrices = [checks.numbers(name, value) for name, value in (state or {}).items()]
        shape = cells.checked_shape(max((m.shape for m in (wanted, *matrices) if m is not None), key=len))
        if differential and shape[1] % 2:
            raise InputError(f"a differential array has columns in pairs, not {shape[1]}. Add or drop one.")
        rng = self._draws.generator("cells")
        varied = cells.cell_parameters(device, shape, parameters or {}, spread, rng)
        stuck = cells.stuck_cells(shape, stuck_low, stuck_high, rng)
        wanted = wanted if wanted is None or wanted.shape == shape else np.broadcast_to(wanted, shape)
        start = cells.starting_state(
            device, wanted, cells.given_state(device, shape, state or {}), varied, stuck
        )
        if kelvin:
            ageing.warn(ageing.temperature_notes(device := device.at_temperature(kelvin)))
        self._wiring = Wiring(device, start, wires, varied, None if stuck is None else 1 - np.abs(stuck))

    @classmethod
    @checked
    def from_weights(
        cls, device: Device, weights: ArrayLike, full_scale: float | None = None, **options: Any
    ) -> Self:
        """Map signed weights onto column pairs, or onto single cells if those are signed themselves.

        A weight of `full_scale`, by default the largest, takes the device's whole range.
        """
        weights = checks.numbers("weights", weights)
        rows, cols = cells.checked_shape(weights.shape)
        largest = float(np.abs(weights).max())
        full = (
            (largest or 1.0)
            if full_scale is None
            else checks.number("full_scale", full_scale, largest or 1e-300)
        )
        low, high = device.weight_range()
        scale = (high if device.holds_signed_weight() else high - low) / full
        if device.holds_signed_weight():
            array = cls(device, scale * weights, **options)
        else:
            pairs = np.maximum(np.stack([weights, -weights], axis=-1), 0).reshape(rows, 2 * cols)
            array = cls(device, low + scale * pairs, **{**options, "differential": True})
        array._weight_scale = scale
        return array

    @classmethod
    def standing_for(cls, wiring: Wiring, periphery: Periphery, draws: Draws, weight_scale: float) -> Self:
        """The crossbar of cells that a larger array holds, and has checked already."""
        array = cls.__new__(cls)
        vars(array).update(_wiring=wiring, _periphery=periphery, _draws=draws)
        vars(array).update(_weight_scale=weight_scale, _tolerance=READ_TOLERANCE)
        return array

    @property
    def wiring(self) -> Wiring:
        """A copy of the cells and their wires, as the engines take them."""
        gain = None if self._wiring.gain is None else self._wiring.gain.copy()
        return replace(self._wiring, state=self.state, parameters=self.parameters, gain=gain)

    @property
    def periphery(self) -> Periphery:
        return self._periphery

    @property
    def device(self) -> Device:
        return cell_of(self._wiring.device).at_temperature(None)

    @property
    def access(self) -> Access | None:
        return access_of(self._wiring.device)

    @property
    def temperature(self) -> float:
        """In kelvin: the one that was set, or else the device's own."""
        return self._wiring.device.given_temperature() or self._wiring.device.own_temperature()

    @property
    def shape(self) -> tuple[int, int]:
        """Rows and physical columns."""
        return self._wiring.shape

    @property
    def differential(self) -> bool:
        return self._periphery.differential

    @property
    def state(self) -> dict[str, Array]:
        return {name: np.array(value) for name, value in self._wiring.state.items()}

    @property
    def parameters(self) -> dict[str, Array]:
        """The device parameters that differ from cell to cell."""
        return {name: np.array(value) for name, value in self._wiring.parameters.items()}

    @property
    def conductance(self) -> Array:
        """Of each cell at the array's temperature, without its access device."""
        return np.array(self._wiring.device.conductance(self._wiring.state, self._wiring.parameters))

    @property
    def stuck(self) -> Mask:
        return np.zeros(self.shape, bool) if self._wiring.gain is None else self._wiring.gain == 0

    @property
    def weight_scale(self) -> float:
        """Siemens for a weight of 1: set by `from_weights`, and otherwise 1."""
        return self._weight_scale

    @property
    def weights(self) -> Array:
        """(rows, outputs): the conductances, or their differences in pairs, over `weight_scale`."""
        return self._periphery.paired(self.conductance) / self._weight_scale

    def analogue(self) -> Self:
        """The same array without its DAC, ADC and read noise."""
        return self._copy(periphery=Periphery(self.differential))

    def with_periphery(self, periphery: Periphery) -> Self:
        return self._copy(periphery=periphery)

    @checked
    def in_state(self, state: Mapping[str, Array]) -> Self:
        """The same array with its cells in another `state`, such as one that an engine gave."""
        names = self._wiring.state.keys()
        if set(state) != names:
            raise InputError(f"state must have these keys and no others: {', '.join(names)}.")
        own = {name: np.array(checks.shaped(name, state[name], self.shape)) for name in names}
        return self._copy(replace(self._wiring, state=own))

    def at_temperature(self, temperature: float) -> Self:
        """The same cells in the same state, at this many kelvin."""
        device = self._wiring.device.at_temperature(ageing.kelvin_of("temperature", temperature))
        ageing.warn(ageing.temperature_notes(device))
        other = self._copy(replace(self._wiring, device=device))
        vars(other).update(_ageing=self._ageing)
        return other

    def aged(self, seconds: float, temperature: float | None = None) -> Self:
        """The array after so many seconds without power, stored at `temperature` or else at its own.

        It is still read at its own temperature. A fitted drift is drawn from the array's seed.
        """
        storage = ageing.Ageing.of(self._wiring, seconds, temperature, self._ageing)
        state, notes = storage.state(self._draws)
        ageing.warn(notes)
        other = self._copy(replace(self._wiring, state=state))
        vars(other).update(_ageing=storage)
        return other

    @checked
    def read(
        self,
        voltages: ArrayLike,
        engine: str = "fast",
        *,
        small_signal: bool = False,
        floating_rows: Indices = None,
        floating_columns: Indices = None,
        rows: Indices = None,
        columns: Indices = None,
        scheme: str | None = None,
    ) -> Array:
        """Steady output currents (..., outputs), positive out of the array, for row voltages (..., rows).

        With `small_signal` the voltages ride on the read voltage, and a read of that alone is subtracted.
        `rows` and `columns` select cells, and one voltage may then serve for all. `scheme` biases the other
        lines: "ground" (the default), "half", "third", "inhibit" or "floating".
        """
        solver = self._fast if engine == "fast" else engine_for(engine, self._wiring, self._tolerance)
        if (rows is not None or columns is not None) and not voltages_of("voltages", voltages).ndim:
            voltages = np.full(self.shape[0], voltages)
        applied = self._applied(voltages)
        batch = applied.reshape(-1, self.shape[0])
        if small_signal:
            batch = self.device.read_voltage + np.vstack([np.zeros(self.shape[0]), batch])
        lines = read_lines(self._wiring, batch, floating_rows, floating_columns, rows, columns, scheme)
        currents = solver.read(lines) if len(batch) else np.empty((0, self.shape[1]))
        if small_signal:
            currents = currents[1:] - currents[0]
        sensed = self._periphery.sensed(currents, self._noise, 2 if small_signal else 1)
        return sensed.reshape(*applied.shape[:-1], sensed.shape[-1])

    def read_back(self, voltages: ArrayLike) -> Array:
        """Steady currents (..., rows), positive out of the rows, for voltages (..., outputs) on the columns.

        The two lines of a pair, or of a signed cell, get opposite voltages. Cells that are not ohmic have
        their rows at the read voltage, and give half the difference of a read with each sign. The DAC, the
        read noise and the ADC act as in `read`. It runs on the fast engine.
        """
        to_columns, rows = self._periphery.paired(np.eye(self.shape[1])).T, self.shape[0]
        applied = self._applied(voltages, len(to_columns), "output")
        currents = probing.row_currents(
            self._wiring, self._fast, applied.reshape(-1, len(to_columns)) @ to_columns
        )
        samples = 1 if self._wiring.device.equations().reads_linearly else 0.5
        unpaired = replace(self._periphery, differential=False)
        return unpaired.sensed(currents.reshape(*applied.shape[:-1], rows), self._noise, samples)

    @checked
    def verified(self, read: VerifyRead) -> Array:
        """Each cell's conductance as a verify read finds it."""
        if read.through_wires:
            return read.reading(
                probing.conductance_through_wires(self._wiring, self._fast, read.swing), self._noise
            )
        return read.reading(self.conductance, self._noise)

    def read_maps(self, voltages: ArrayLike) -> dict[str, Array]:
        """For one read, each cell's `drop` (volts lost in the wires), its `current`, and the `error` of that
        current against ideal wires, as a share of the largest.
        """
        applied = checks.shaped("voltages", self._applied(voltages), self.shape[:1])
        return probing.maps_of(self._wiring.for_reads(), self._fast, applied)

    @checked
    def check(self, schedule: Iterable[Step]) -> int:
        """Refuse a schedule that does not suit this array; give its length with repeats written out."""
        return len(expand(schedule, self._wiring, self._periphery))

    @checked
    def run(
        self,
        schedule: Iterable[Step],
        engine: str = "fast",
        *,
        history: bool = True,
        progress: Callable[[int, int], None] | None = None,
    ) -> Result:
        """Play a schedule. `progress` is called with the steps done and their total."""
        actions = expand(schedule, self._wiring, self._periphery)
        ageing.warn(ageing.wait_notes(self._wiring, [action.phase for action in actions]))
        record = play(self._wiring, actions, engine, self._draws, history, progress)
        after = self._copy(
            replace(self._wiring, state={name: values[-1].copy() for name, values in record.states.items()}),
            draws=replace(self._draws, steps_done=self._draws.steps_done + len(actions)),
        )

        noise, sensed = self._draws.generator("schedule", self._draws.steps_done), []
        for n, action in enumerate(actions):
            if action.phase.is_read and not action.is_bias:
                two_step = n > 0 and actions[n - 1].is_bias
                currents = record.currents[n] - (record.currents[n - 1] if two_step else 0)
                sensed.append(self._periphery.sensed(currents, noise, 1 + two_step))
        time = np.cumsum([0.0, *(action.phase.width + action.phase.rest for action in actions)])
        return Result(
            engine=engine,
            labels=tuple(action.phase.label for action in actions),
            time=time if history else time[[0, -1]],
            states=record.states,
            conductance=record.conductance,
            currents=np.reshape(sensed, (len(sensed), self.shape[1] // (1 + self._periphery.differential))),
            energy=record.energy,
            disturb=record.disturb,
            array=after,
        )

    def after_train(self, train: Train) -> tuple[Self, float]:
        """The array as write-verify's pulses leave it, and their joules."""
        wiring, draws, energy = play_train(self._wiring, self._periphery, self._draws, train)
        return self._copy(wiring, draws=draws), energy

    @checked
    def netlist(self, work: ArrayLike | Sequence[Step], title: str = "") -> str:
        """A deck that `ngspice -b` runs as it is: for row voltages (..., rows), or for a schedule."""
        return "".join(self._deck(work, title))

    @checked
    def write_netlist(self, path: PathLike, work: ArrayLike | Sequence[Step], title: str = "") -> Path:
        """Write `netlist` to a file without holding it in memory."""
        with replacing(path) as scratch, scratch.open("w", encoding="utf-8", newline="\n") as stream:
            stream.writelines(self._deck(work, title))
        return Path(path)

    def _deck(self, work: Any, title: str) -> Iterator[str]:
        from circuitsyn.spice import decks

        wiring = self._wiring
        if isinstance(work, Step) or (isinstance(work, Sequence) and all(isinstance(s, Step) for s in work)):
            actions = expand(work, wiring, self._periphery)  # type: ignore[arg-type]
            phases, gains = [action.phase for action in actions], gains_for_deck(wiring, actions, self._draws)
            return decks.deck_for(wiring, phases, gains, title)
        voltages = self._applied(work).reshape(-1, self.shape[0])
        if not len(voltages):
            raise InputError("voltages is empty. Give at least one input vector.")
        return decks.read_deck(wiring, read_lines(wiring, voltages), title)

    def _copy(
        self, wiring: Wiring | None = None, periphery: Periphery | None = None, draws: Draws | None = None
    ) -> Self:
        other = type(self).__new__(type(self))
        vars(other).update(
            vars(self),
            _wiring=wiring or self._wiring,
            _periphery=periphery or self._periphery,
            _draws=draws or self._draws,
        )
        for cached in ("_fast", "_noise", *["_ageing"] * (wiring is not None)):
            vars(other).pop(cached, None)
        return other

    def _applied(self, voltages: ArrayLike, count: int | None = None, line: str = "row") -> Array:
        given, count = voltages_of("voltages", voltages), count or self.shape[0]
        if given.shape[-1:] != (count,):
            raise InputError(
                f"voltages has shape {given.shape}. Give shape (..., {count}): one for each {line}."
            )
        return self._periphery.applied(given)

    @cached_property
    def _fast(self) -> Any:
        return engine_for("fast", self._wiring.for_reads(), self._tolerance)

    @cached_property
    def _noise(self) -> np.random.Generator:
        return self._draws.generator("reads", self._draws.steps_done)

    def __getstate__(self) -> dict[str, Any]:
        """The solver holds addresses of this process. A copy goes on with the same noise, but on its own."""
        kept = {name: value for name, value in vars(self).items() if name != "_fast"}
        return kept | ({"_noise": copy.deepcopy(self._noise)} if "_noise" in kept else {})

    def __repr__(self) -> str:
        return f"<{display.array_title(self)}>"

    def _outline(self) -> Outline:
        return display.array_outline(self)

    def _panels(self) -> Sequence[Draw]:
        from circuitsyn.arrays import plots

        return [partial(plots.draw_conductance, self.conductance)]

    def _columns(self) -> dict[str, Any]:
        own = {
            "conductance (S)": self.conductance,
            **display.titled(self.device, self.state),
            **self.parameters,
        }
        return display.cell_columns(own | ({"stuck": self.stuck} if self.stuck.any() else {}))
