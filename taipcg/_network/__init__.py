"""Columns of cells joined by conductances: the discrete system, whatever it came from."""
