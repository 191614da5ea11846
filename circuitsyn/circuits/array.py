"""A whole crossbar as one subcircuit."""

from PySpice.Spice.Netlist import SubCircuit

from circuitsyn.arrays import Crossbar
from circuitsyn.circuits.block import block
from circuitsyn.devices.laws import PARAMETERS
from circuitsyn.errors import InputError
from circuitsyn.spice.layout import Layout
from circuitsyn.spice.names import names_of
from circuitsyn.spice.subcircuit import Transistor, as_text, subcircuit

MAX_PORTS = 1000  # ngspice gives up beyond
MAX_CELLS = 256 * 256


def array_subcircuit(
    array: Crossbar, name: str = "crossbar", *, transistor: Transistor | None = None
) -> SubCircuit:
    """The cells in their present state, with their spread, stuck cells, crosstalk and wires.

    Line k of terminal t is the port t_k; `external_nodes` lists them in order. The array's converters,
    read noise and cycle-to-cycle spread are not part of it.
    """
    if not isinstance(array, Crossbar):
        raise InputError(f"array must be a Crossbar, not {array!r:.60}.")
    layout = Layout(array.wiring, set())
    ports = [f"{terminal}_{k}" for terminal, k in layout.lines()]
    if len(ports) > MAX_PORTS or array.shape[0] * array.shape[1] > MAX_CELLS:
        raise InputError(
            f"{array!r} has {len(ports):,} lines. A subcircuit takes up to {MAX_PORTS:,} lines and "
            f"{MAX_CELLS:,} cells. Split the array into tiles."
        )
    cell = subcircuit(array.device, ports=layout.ports, transistor=transistor)
    for varied in array.parameters:
        if (
            PARAMETERS[varied] in layout.used
            and names_of(type(array.device)).parameters[PARAMETERS[varied]] not in cell.parameters
        ):
            raise InputError(
                f"{varied} varies over the cells, but {transistor} has taken its place. Drop it."
            )
    return block(name, ports, [as_text(cell), *layout.wires(), *layout.cells()])
