"""A network, turned into the levels of a preconditioner. It knows no grid, boundary or file."""
