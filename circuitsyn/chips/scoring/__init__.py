"""Scoring a chip on a data set, and explaining what it loses."""
