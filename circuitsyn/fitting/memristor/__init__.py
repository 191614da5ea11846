"""Fitting the flexible memristor to ramps: its curves, the choice of its terms, and its spreads."""
