"""The whole chain on the example files: fit, card, deck, both engines, learning, report."""
