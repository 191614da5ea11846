"""What every device is: parameters, terminals, states, a reduced model and a circuit."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache, partial
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import ConfigDict, PrivateAttr, model_validator

from circuitsyn.arguments import checked
from circuitsyn.devices import display
from circuitsyn.devices.closed_forms import ClosedForm
from circuitsyn.devices.declarations import Heater as Heater
from circuitsyn.devices.declarations import Operation as Operation
from circuitsyn.devices.declarations import Origin as Origin
from circuitsyn.devices.declarations import Preset as Preset
from circuitsyn.devices.declarations import State as State
from circuitsyn.devices.declarations import parameter as parameter
from circuitsyn.devices.drift import Drift
from circuitsyn.devices.elements import Circuit, Element, Integrator, Model
from circuitsyn.devices.equations import Equations, equations_of
from circuitsyn.devices.inversion import InverseTable, invert
from circuitsyn.devices.laws import (
    KELVIN,
    LONE_CELL,
    PARAMETERS,
    SPICE_KELVIN,
    STATES,
    USUAL_KELVIN,
    VOLTAGES,
    WARMING,
    Array,
    Symbols,
)
from circuitsyn.devices.sketches import Sketch
from circuitsyn.errors import InputError, unknown
from circuitsyn.plotting.display import Displayed, Draw, Outline
from circuitsyn.records import Record

Values = Mapping[str, Any]  # numbers or arrays, which broadcast


class Device(Displayed, Record):
    """A kind of cell and its parameter values. Subclasses declare the class variables and `model`.

    In an array, `row_terminals` lie on row lines and `column_terminals` on column lines. A read drives
    the first row terminal and sums `outputs`, each with its sign (by default the first column terminal).
    """

    model_config = ConfigDict(strict=True)

    name: ClassVar[str]
    row_terminals: ClassVar[tuple[str, ...]] = ("top",)
    column_terminals: ClassVar[tuple[str, ...]] = ("bottom",)
    outputs: ClassVar[Mapping[str, float]] = {}
    states: ClassVar[tuple[State, ...]]
    shared_state: ClassVar[str | None] = None
    usually_spread: ClassVar[tuple[str, ...]] = ()  # parameters that `validate` varies from cell to cell
    # The parameters that a fit frees for "read" and for each operation, unless --free names others.
    usually_fitted: ClassVar[Mapping[str, tuple[str, ...]]] = {}
    presets: ClassVar[Mapping[str, Preset]] = {"default": Preset("The declared defaults.")}
    # Parameters that the first release lacked. At their defaults they stay out of a stored run's identity.
    added_parameters: ClassVar[tuple[str, ...]] = ()

    _kelvin: float | None = PrivateAttr(None)
    _drift: Drift | None = PrivateAttr(None)

    read_voltage: float = parameter(0.1, "V", "bias at which the conductance is defined")
    read_width: float = parameter(1e-6, "s", "length of a read in a schedule", gt=0)
    if TYPE_CHECKING:
        g_min: float = 0.0
        g_max: float = 0.0

    @classmethod
    def model(cls, p: Symbols, v: Symbols, x: Symbols) -> Model:
        """The reduced model, in parameters `p`, terminal voltages `v` and states `x`."""
        raise NotImplementedError

    @classmethod
    def circuit(cls, p: Symbols, v: Symbols, x: Symbols) -> Circuit:
        """The cell for SPICE. By default it is the reduced model, with a node for each changing state."""
        model = cls.equations().model
        scales = {state.name: state.scale for state in cls.states if state.name in model.rates}
        nodes = {name: f"{name}_state" if name in cls.terminals() else name for name in scales}
        probes = {name: v[nodes[name]] * scale for name, scale in scales.items()}
        on_nodes = {x[name]: probe for name, probe in probes.items()}
        elements: list[Element] = [
            *(replace(b, current=b.current.xreplace(on_nodes)) for b in model.branches),
            *model.capacitors,
            *(
                Integrator(nodes[n], model.rates[n].xreplace(on_nodes) / s, x[n] / s)
                for n, s in scales.items()
            ),
        ]
        return Circuit(elements, probes)

    def operations(self) -> Mapping[str, Operation]:
        """The write pulses that the cell knows, by name."""
        return {}

    def gate_voltages(self) -> Mapping[str, float]:
        """Terminals that switch the cell on, and the volts that do so. Reads and pulses drive them."""
        return {}

    def state_after_rest(self, state: Values, seconds: float, parameters: Values) -> dict[str, Array] | None:
        """The closed form of a wait at 0 V, if there is one. Without it, `aged` integrates the rates."""
        return None

    def write_heater(self) -> Heater | None:
        """The heater, for a cell that must be warm to be written."""
        return None

    def conductance_range(self) -> tuple[float, float]:
        """The conductances to which a cell may be set. By default, the parameters g_min and g_max."""
        return self.g_min, self.g_max

    def weight_range(self) -> tuple[float, float]:
        """The conductances onto which weights are mapped, and at which cells stick."""
        return self.conductance_range()

    def holds_signed_weight(self) -> bool:
        """Whether one cell takes weights of either sign, so that it needs no pair."""
        return self.weight_range()[0] < 0

    def weight_span(self) -> float:
        """The share of `weight_range` that the weights of a tiled array use, unless the user sets it."""
        return 1.0

    def time_constants(self) -> Sequence[float]:
        """Seconds in which states fade at rest. Decks take steps that follow them."""
        heater = self.write_heater()
        return [heater.time_constant] if heater else []

    def closed_forms(self) -> Sequence[ClosedForm]:
        """Exact results, which check the laws that both engines share."""
        return ()

    def guess(self, sketch: Sketch) -> dict[str, float]:
        """Parameter values with which the cell is roughly as sketched. A fit starts from them."""
        return {}

    def state_range(self) -> tuple[float, float]:
        """Values of the first state between which `state_for` looks for a conductance."""
        return 0.0, 1.0

    def crosstalk(self) -> tuple[float, float]:
        """The share of its `shared_state` that a cell passes to each side and each diagonal neighbour."""
        return 0.0, 0.0

    def tracked(self, state: Values) -> dict[str, tuple[Array, str]]:
        """What plots show and validation compares, with units. By default, the states that change."""
        rates = self.equations().model.rates
        return {s.name: (np.asarray(state[s.name]), s.unit) for s in self.states if s.name in rates}

    def tracked_states(self) -> list[State]:
        """Those that are tracked or, if what is tracked is derived from them, all that change."""
        changing = [state for state in self.states if state.name in self.equations().model.rates]
        tracked = self.tracked({state.name: 0.0 for state in self.states})
        return [state for state in changing if state.name in tracked] or changing

    @model_validator(mode="after")
    def _range_is_ordered(self) -> Self:
        low, high = self.weight_range()
        if not low < high:
            raise InputError(
                f"the conductance range, {low:g} to {high:g} S, is empty. Put g_min under g_max."
            )
        return self

    @classmethod
    def equations(cls) -> Equations:
        return equations_of(cls)

    @classmethod
    def terminals(cls) -> tuple[str, ...]:
        return cls.row_terminals + cls.column_terminals

    @classmethod
    @checked
    def unit_of(cls, name: str) -> str:
        return cls._declared(name)["unit"]

    @classmethod
    def _declared(cls, name: str) -> Any:
        if name not in cls.model_fields:
            raise unknown(f"{cls.name} parameter", name, cls.model_fields)
        return cls.model_fields[name].json_schema_extra

    @classmethod
    @checked
    def preset_values(cls, name: str | None = None) -> dict[str, tuple[float, Origin]]:
        """Every parameter's value and origin in a preset, by default the first."""
        name = next(iter(cls.presets)) if name is None else name
        if name not in cls.presets:
            raise unknown(f"{cls.name} preset", name, cls.presets)
        values = {key: (f.default, cls._declared(key)["origin"]) for key, f in cls.model_fields.items()}
        for origin, changed in cls.presets[name].values.items():
            values |= {key: (value, origin) for key, value in changed.items()}
        return values

    @classmethod
    @checked
    def preset(cls, name: str) -> Self:
        return cls(**{key: value for key, (value, _) in cls.preset_values(name).items()})

    @checked
    def operation(self, name: str) -> Operation:
        operations = self.operations()
        if name not in operations:
            raise unknown(f"{self.name} operation", name, operations)
        return operations[name]

    def replace(self, **changes: Any) -> Self:
        return super().replace(**changes).placed(self._kelvin, self._drift)

    def placed(self, kelvin: float | None, drift: Drift | None) -> Self:
        """The same device at this temperature, None being its own, and with this fitted drift."""
        if kelvin == self._kelvin and drift is self._drift:
            return self
        other = self.model_copy()
        other._kelvin, other._drift = kelvin, drift  # noqa: SLF001
        return other

    def at_temperature(self, kelvin: float | None) -> Self:
        return self.placed(None if kelvin == self.own_temperature() else kelvin, self._drift)

    def given_temperature(self) -> float | None:
        return self._kelvin

    def own_temperature(self) -> float:
        """The kelvin at which the parameters hold."""
        return float(vars(self).get("t_ambient", USUAL_KELVIN))

    def fitted_drift(self) -> Drift | None:
        """What `fit retention` found, by which `aged` moves the cells."""
        return self._drift

    def surroundings(self) -> dict[str, float]:
        """The values of KELVIN and WARMING."""
        if (kelvin := self._kelvin) is None:
            return {KELVIN.name: SPICE_KELVIN, WARMING.name: 0.0}
        return {KELVIN.name: kelvin, WARMING.name: kelvin - self.own_temperature()}

    def bind(self, voltages: Values, state: Values, parameters: Values | None = None) -> dict[str, ArrayLike]:
        """Values by symbol name. What is left out is 0, but gates are on. `parameters` override its own."""
        names = [s.name for s in self.states]
        values: dict[str, ArrayLike] = {**LONE_CELL, **self.surroundings()}
        for what, family, defaults, given in (
            (
                "terminal",
                VOLTAGES,
                dict.fromkeys(self.terminals(), 0.0) | dict(self.gate_voltages()),
                voltages,
            ),
            ("state", STATES, dict.fromkeys(names, 0.0), state),
            ("parameter", PARAMETERS, self.__dict__, parameters or {}),
        ):
            for name in given.keys() - defaults.keys():
                raise unknown(f"{self.name} {what}", name, defaults)
            values |= {family.name_of(name): value for name, value in {**defaults, **given}.items()}
        return values

    def currents(self, voltages: Values, state: Values, parameters: Values | None = None) -> dict[str, Array]:
        """The current into each terminal. All values broadcast."""
        values = self.equations().terminal_currents(self.bind(voltages, state, parameters))
        return dict(zip(self.terminals(), values, strict=True))

    def rates(self, voltages: Values, state: Values, parameters: Values | None = None) -> dict[str, Array]:
        """The time derivative of each state that changes."""
        equations = self.equations()
        values = equations.state_rates(self.bind(voltages, state, parameters))
        return dict(zip(equations.model.rates, values, strict=True))

    def read_current(self, voltage: ArrayLike, state: Values, parameters: Values | None = None) -> Array:
        """The output current of a lone cell, with `voltage` on its input and the other terminals at 0."""
        return self.equations().output(self.bind({self.row_terminals[0]: voltage}, state, parameters))[0]

    def conductance(self, state: Values, parameters: Values | None = None) -> Array:
        """The small-signal conductance dI/dV at the read voltage."""
        voltages = {self.row_terminals[0]: self.read_voltage}
        return self.equations().output_slope(self.bind(voltages, state, parameters))[0]

    def state_for(self, conductance: ArrayLike, parameters: Values | None = None) -> dict[str, Array]:
        """The state of fresh cells with this conductance. By default only the first state is not 0."""
        first, *others = (state.name for state in self.states)
        try:
            value = invert(
                partial(_conductance_by_first_state, self),
                np.asarray(conductance, dtype=float),
                self.state_range(),
                parameters or {},
                None if parameters else _inverse_table(self),
            )
        except InputError as error:
            driven = {self.row_terminals[0], *self.equations().outputs, *self.gate_voltages()}
            if idle := [terminal for terminal in self.terminals() if terminal not in driven]:
                raise InputError(
                    f"{error} A read holds {' and '.join(idle)} at 0 V. If that switches the cell off, give "
                    "the device a gate_voltages method."
                ) from None
            raise
        return {first: value} | {name: np.zeros_like(value) for name in others}

    def default_state(self) -> dict[str, float]:
        """A cell in the middle of its range."""
        state = self.state_for(sum(self.weight_range()) / 2)
        return {name: float(value) for name, value in state.items()}

    def complete_state(self, state: Values) -> dict[str, Any]:
        """A user's `state`, with the states that it leaves out."""
        is_whole = all(s.name in state for s in self.states)
        whole = {**({} if is_whole else self.default_state()), **state}
        return whole | {
            s.name: whole[s.starts_as] for s in self.states if s.starts_as and s.name not in state
        }

    def __repr__(self) -> str:
        return display.short_form(self)

    __str__ = __repr__

    def _outline(self) -> Outline:
        notes = ["It has a fitted drift, which `aged` applies."] * bool(self._drift)
        return Outline(f"{self.name} device", display.parameter_rows(self._columns()), display.HEADER, notes)

    def _panels(self) -> Sequence[Draw]:
        return display.panels_of(self)

    def _columns(self) -> dict[str, list[Any]]:
        return display.parameter_columns(self, {})


def _conductance_by_first_state(device: Device, value: Array, parameters: Values) -> Array:
    return device.conductance({device.states[0].name: value}, parameters)


@lru_cache(maxsize=16)
def _inverse_table(device: Device) -> InverseTable:
    low, high = device.weight_range()
    knee = 1e-3 * (low if low > 0 else high - low)
    return InverseTable(partial(_conductance_by_first_state, device), device.state_range(), knee)
