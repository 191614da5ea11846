"""Cells that switch between two states: I–V loops, endurance tables, and their statistics."""
