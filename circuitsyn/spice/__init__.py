"""The ngspice engine: printers, subcircuits, decks, the runner and raw files."""
