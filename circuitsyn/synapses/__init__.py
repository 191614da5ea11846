"""Synapse arrays: one protocol, and the ideal and device-backed arrays that keep it."""
