"""Means over the neighbours in a graph. The twin is SciPy's sparse product."""

import numpy as np
from scipy import sparse

from relit.core.arrays import Array
from relit.kernels.compiling import prange, threaded


@threaded
def _means(starts: Array, neighbours: Array, values: Array) -> Array:
    out = np.empty_like(values)
    for row in prange(len(values)):
        total = np.float32(0)
        for at in range(np.uint32(starts[row]), np.uint32(starts[row + 1])):
            total += values[np.uint32(neighbours[at])]
        count = starts[row + 1] - starts[row]
        out[row] = total / np.float32(count) if count else values[row]
    return out


class Averaging:
    """`graph` is symmetric. A node with no neighbour keeps its value."""

    def __init__(self, graph: sparse.csr_array) -> None:
        self._graph, self.degree = graph, np.diff(graph.indptr).astype(np.float32)

    def __call__(self, values: Array, passes: int = 1) -> Array:
        """For (V,) or (V, C) values."""
        if values.ndim == 2:
            return np.stack([self(column, passes) for column in values.T], -1)
        for _ in range(passes):
            values = _means(self._graph.indptr, self._graph.indices, np.ascontiguousarray(values, np.float32))
        return values

    def plain(self, values: Array) -> Array:
        return np.where(self.degree > 0, self._graph.astype(np.float32) @ values / np.maximum(self.degree, 1), values)
