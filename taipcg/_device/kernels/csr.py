"""The product with an explicit matrix, a row per thread: the paper's baseline."""

from ..backend import ti
from .lanes import Array, like
from .tracing import kernel


@kernel
def multiply_rows(starts: Array, columns: Array, entries: Array, x: Array, y: Array):
    """y = A x. The diagonal entry holds the row's sum and the others act on differences, as in the stencil."""
    for row in range(starts.shape[0] - 1):
        centre, product = x[row], like(y, 0)
        for entry in range(starts[row], starts[row + 1]):
            column = columns[entry]
            product += entries[entry] * (x[column] - ti.select(column == row, 0, centre))
        y[row] = product
