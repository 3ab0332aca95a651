"""Horizontal meshes and layered grids. NumPy only."""
