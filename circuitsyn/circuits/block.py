"""What the blocks share."""

from collections.abc import Iterable

from PySpice.Spice.Netlist import SubCircuit

from circuitsyn.spice.subcircuit import checked_name


def block(name: str, ports: Iterable[str], lines: Iterable[str]) -> SubCircuit:
    made = SubCircuit(checked_name("the name", name), *ports)
    made.raw_spice = "".join(line.rstrip("\n") + "\n" for line in lines if line)
    return made
