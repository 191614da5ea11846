"""Devices that are made from others: a cell behind an access device, and a cell as a steady read meets it."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache, lru_cache
from typing import Any, ClassVar

import numpy as np
import sympy
from numpy.typing import ArrayLike
from pydantic import create_model

from circuitsyn.devices.access import GATE, Access
from circuitsyn.devices.base import Device, Operation, Values
from circuitsyn.devices.elements import GROUND, Branch, Capacitor, Circuit, Model, rewritten
from circuitsyn.devices.laws import GAIN, STATES, Array, Symbols
from circuitsyn.errors import InputError

PREFIX, JOINT = "access_", "joint"
SETTLED = 20.0  # time constants in a read, from which a state is taken to be at rest in it
NODE_FARADS = 1e-15  # only scales the currents of a settled state's node


class _Derived(Device):
    recipe: ClassVar[tuple[Callable[..., Any], tuple[Any, ...]]]
    cell_kind: ClassVar[type[Device]]

    def __reduce__(self) -> tuple[Any, ...]:
        """Its class has no name to import."""
        return _blank, self.recipe, self.__getstate__()


def _blank(make: Callable[..., Any], arguments: tuple[Any, ...]) -> Device:
    return object.__new__(make(*arguments))


def _kind(mixin: type, cell: type[Device], recipe: Any, fields: Mapping[str, Any], **declared: Any) -> Any:
    kind = create_model(cell.__name__, __base__=(mixin, cell), **fields)
    for name, value in {"recipe": recipe, "cell_kind": cell, **declared}.items():
        setattr(kind, name, value)
    return kind


class InSeries(_Derived):
    """The cell from the row to the node `joint`, and the access device from there to the column.

    Its conductance is that of the cell alone. The access device's parameters begin with `access_`.
    """

    access_kind: ClassVar[type[Access]]

    @classmethod
    def _behind_access(cls, element: Any) -> Any:
        # A capacitor stays across both, since the fast engine keeps no charge on an inner node.
        terminals = {*cls.cell_kind.terminals(), GROUND}
        if isinstance(element, Capacitor) and {element.a, element.b} <= terminals:
            return element
        return rewritten(element, {}, {cls.column_terminals[0]: JOINT})

    @classmethod
    def model(cls, p: Symbols, v: Symbols, x: Symbols) -> Model:
        cell, low = cls.cell_kind.equations().model, cls.column_terminals[0]
        access = cls.access_kind.branches(Symbols(p.name_of(PREFIX[:-1])), v, JOINT, low)
        rates = {name: rate.xreplace({v[low]: v[JOINT]}) for name, rate in cell.rates.items()}
        return Model([*map(cls._behind_access, cell.branches), *access], rates, cell.capacitors)

    @classmethod
    def circuit(cls, p: Symbols, v: Symbols, x: Symbols) -> Circuit:
        cell, low = cls.cell_kind.equations().circuit, cls.column_terminals[0]
        access = cls.access_kind.elements(Symbols(p.name_of(PREFIX[:-1])), v, JOINT, low)
        probes = {name: probe.xreplace({v[low]: v[JOINT]}) for name, probe in cell.probes.items()}
        return Circuit([*map(cls._behind_access, cell.elements), *access], probes)

    def gate_voltages(self) -> Mapping[str, float]:
        return {GATE: getattr(self, f"{PREFIX}gate_voltage")} if self.access_kind.has_gate else {}

    def operations(self) -> Mapping[str, Operation]:
        """Word lines switch the other rows off, so the other columns need only follow the selected row."""
        own = super().operations()
        return (
            {k: replace(op, scheme="inhibit") for k, op in own.items()} if self.access_kind.has_gate else own
        )

    def conductance(self, state: Values, parameters: Values | None = None) -> Array:
        return _cell_of(self).conductance(state, own_parameters(parameters))

    def state_for(self, conductance: ArrayLike, parameters: Values | None = None) -> dict[str, Array]:
        return _cell_of(self).state_for(conductance, own_parameters(parameters))


def own_parameters(parameters: Values | None) -> Values:
    """Without those of the access device."""
    return {name: value for name, value in (parameters or {}).items() if not name.startswith(PREFIX)}


@cache
def _series_kind(cell: type[Device], access: type[Access]) -> type[InSeries]:
    if len(cell.terminals()) != 2:
        raise InputError(
            f"an access device goes in series with a two-terminal cell, and {cell.name} has the terminals "
            f"{', '.join(cell.terminals())}. Drop access."
        )
    if taken := {JOINT, GATE} & {*cell.terminals(), *cell.equations().inner, *(s.name for s in cell.states)}:
        raise InputError(
            f'an access device needs the name "{min(taken)}" for itself. Rename that of {cell.name}.'
        )
    return _kind(
        InSeries,
        cell,
        (_series_kind, (cell, access)),
        {PREFIX + name: (float, field) for name, field in access.model_fields.items()},
        name=f"{cell.name}-{access.kind}",
        row_terminals=(*cell.row_terminals, *[GATE] * access.has_gate),
        access_kind=access,
    )


def in_series(cell: Device, access: Access | None) -> Device:
    if access is None:
        return cell
    joined = _series_kind(type(cell), type(access))(**dict(cell), **{PREFIX + k: v for k, v in access})
    return joined.placed(cell.given_temperature(), cell.fitted_drift())


@lru_cache(maxsize=64)
def _cell_of(device: InSeries) -> Device:
    cell = device.cell_kind(**{name: getattr(device, name) for name in device.cell_kind.model_fields})
    return cell.placed(device.given_temperature(), device.fitted_drift())


def cell_of(device: Device) -> Device:
    """Without its access device."""
    return _cell_of(device) if isinstance(device, InSeries) else device


def access_of(device: Device) -> Access | None:
    if not isinstance(device, InSeries):
        return None
    return device.access_kind(
        **{name: getattr(device, PREFIX + name) for name in device.access_kind.model_fields}
    )


class _Settled(_Derived):
    """Each of the `settling` states is an inner node, whose currents are the terms of that state's rate."""

    settling: ClassVar[tuple[str, ...]]

    @classmethod
    def model(cls, p: Symbols, v: Symbols, x: Symbols) -> Model:
        cell, scales = cls.cell_kind.equations().model, {s.name: s.scale for s in cls.states}
        on_nodes = {x[name]: v[f"settled_{name}"] * scales[name] for name in cls.settling}
        branches = [rewritten(branch, on_nodes) for branch in cell.branches]
        for name in cls.settling:
            terms = sympy.Add.make_args(cell.rates[name].xreplace({GAIN: 1}))
            for n, term in enumerate([*terms, sympy.S.Zero][: max(len(terms), 2)]):
                current = -NODE_FARADS / scales[name] * term.xreplace(on_nodes)
                branches.append(Branch(f"{name}_{n}", f"settled_{name}", GROUND, current, None))
        return Model(branches, {}, cell.capacitors)

    @classmethod
    def circuit(cls, p: Symbols, v: Symbols, x: Symbols) -> Circuit:
        return Circuit(cls.equations().model.branches)


@cache
def _settled_kind(cell: type[Device], settling: tuple[str, ...]) -> type[Device]:
    return _kind(_Settled, cell, (_settled_kind, (cell, settling)), {}, settling=settling)


@cache
def _may_settle(kind: type[Device]) -> tuple[tuple[str, ...], Any]:
    """The later states on which a current depends, and a function for the slopes of their rates."""
    equations = kind.equations()
    felt = set().union(*(sympy.sympify(branch.current).free_symbols for branch in equations.model.branches))
    later = [
        s.name for s in kind.states[1:] if s.name in equations.model.rates and s.name != kind.shared_state
    ]
    names = tuple(name for name in later if STATES[name] in felt)
    slopes = [equations.derivative(equations.model.rates[name], STATES[name]) for name in names]
    slopes_of = equations.program.vectorised(slopes) if any(slope != 0 for slope in slopes) else None
    return names, slopes_of


@lru_cache(maxsize=64)
def settling_states(device: Device) -> tuple[str, ...]:
    """Those that come to rest early in a read, as the voltage of an inner node does."""
    names, slopes_of = _may_settle(type(device))
    if slopes_of is None:
        return ()
    state = {device.states[0].name: np.linspace(*device.state_range(), 5)}
    values = device.bind({device.row_terminals[0]: device.read_voltage}, state)
    slopes = slopes_of(device.equations().with_inner_voltages(values))
    return tuple(
        n for n, slope in zip(names, slopes, strict=True) if (slope * device.read_width < -SETTLED).any()
    )


def settled(device: Device) -> Device:
    """The device for steady reads."""
    if len(device.states) == 1 or not (settling := settling_states(device)):
        return device
    return _settled_kind(type(device), settling)(**dict(device)).at_temperature(device.given_temperature())
