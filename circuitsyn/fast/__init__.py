"""The fast engine: wire solvers and time stepping."""
