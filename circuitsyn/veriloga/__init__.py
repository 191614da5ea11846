"""Cells as Verilog-A, written from the same laws as the subcircuits and the fast engine."""

from circuitsyn.veriloga.module import verilog_a

__all__ = ["verilog_a"]
