"""Figures and HTML pages, with no knowledge of what is drawn on them."""
