"""Linear systems made of many sparse rows and a few dense ones."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.linalg
from scipy import sparse
from scipy.sparse.linalg import splu

from ddestab.arrays import Array


def solver(rows: Any, dense: Array) -> Callable[[Array], Array]:
    """Solves with the square matrix of the sparse `rows`, if any, above the `dense` ones.

    Dense rows would fill the factors. Unit rows stand in for them, and Woodbury's formula makes up the difference.
    """
    if rows is None:
        return lambda rhs: np.linalg.solve(dense, rhs)
    count, size = dense.shape
    pins = scipy.linalg.qr(dense / np.abs(dense).max(axis=1, keepdims=True), mode="r", pivoting=True)[1][:count]
    units = sparse.csr_array((np.ones(count), (np.arange(count), pins)), shape=(count, size))
    try:
        factors = splu(sparse.vstack([rows, units], format="csr").tocsc(), relax=1, panel_size=4)
    except RuntimeError as error:
        raise np.linalg.LinAlgError(error) from None
    free = factors.solve(np.eye(size, count, k=count - size))

    def once(rhs: Array) -> Array:
        particular = factors.solve(np.concatenate([rhs[:-count], np.zeros(count)]))
        return particular + free @ np.linalg.solve(dense @ free, rhs[-count:] - dense @ particular)

    def refined(rhs: Array) -> Array:
        first = once(rhs)
        remainder = rhs - np.concatenate([rows @ first, dense @ first])
        return first if np.abs(remainder).max() <= 1e-10 * np.abs(rhs).max() else first + once(remainder)

    return refined
