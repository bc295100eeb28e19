"""The flow round loops that run meshed, such as those that no switch can open.

Such a loop is cut at the end of one branch, so that the grid stays a tree. The cut end is a node of its own, joined to
its twin by an ideal tie. The tie carries just what makes the two voltages equal, which is Kirchhoff's voltage law.
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csc_array, csr_array, identity
from scipy.sparse.linalg import splu

from ..core.graphs import paths_to
from ..core.grid import Array
from ..runtime.jit import compiled

_ROUNDING = 1e-12  # what is left where two paths run together
_TINY_IMPEDANCE = 1e-13  # lets a loop with no impedance, or one that is still dark, be solved like any other
_DENSE_SIZE = 50_000  # loops times positions: below this, setting up sparse matrices takes longer than they save


class Mesh:
    """The loops of a forest in one period. Arrays run over its positions, and a flow is that of the link into one.

    `gain` is that of the voltage from the source, and `unloaded` the voltage with no load.
    """

    def __init__(
        self, ends: Array, paths: tuple[Any, Any], gain: Array, unloaded: Array, z: Array, z_ac: Array
    ) -> None:
        self._cut_end, self._twin = ends
        self._z, self._z_ac = z, z_ac
        self._unloaded_mismatch = unloaded[self._cut_end] - unloaded[self._twin]
        # By loop and link: 1 or -1 if the tie's power passes the link, and the same with the ratios on the way.
        self._passes = paths[0] - paths[1]
        weighted = (paths[0] * gain[self._cut_end, None] - paths[1] * gain[self._twin, None]) * (1 / gain)
        self._weighted = weighted * (abs(weighted) > _ROUNDING)

    def power(self, tree_flow: Array) -> Array:
        """What the ties add to the linear flows of the tree."""
        mismatch = self._unloaded_mismatch - self._weighted @ (self._z * tree_flow.conj())
        return self._passes.T @ self._linear.solve(mismatch).conj()

    def current(self, tree_current: Array) -> Array:
        """What the ties add to the AC currents of the tree."""
        mismatch = self._unloaded_mismatch - self._weighted @ (self._z_ac * tree_current)
        return self._weighted.T @ self._ac.solve(mismatch)

    def through_ties(self, coefficients: Array) -> tuple[Array, float]:
        """What the ties add to Re(conj(c) S) of the loads S: coefficients on the tree's flows, and a constant."""
        per_tie = self._linear.solve(coefficients[self._cut_end] - coefficients[self._twin], trans="T")
        return -self._z * (self._weighted.T @ per_tie), float((per_tie @ self._unloaded_mismatch).real)

    @cached_property
    def _linear(self) -> Any:
        return self._loop_impedances(self._z, self._passes)

    @cached_property
    def _ac(self) -> Any:
        return self._loop_impedances(self._z_ac, self._weighted)

    def _loop_impedances(self, z: Array, carried: Any) -> Any:
        matrix = (self._weighted * z) @ carried.T
        if isinstance(matrix, np.ndarray):
            return _Inverse(np.linalg.inv(matrix + _TINY_IMPEDANCE * np.eye(len(matrix))))
        return splu(csc_array(matrix + _TINY_IMPEDANCE * identity(len(self._twin)), dtype=complex))


class _Inverse(NamedTuple):
    """Of a small matrix, with the interface of a sparse factorisation."""

    matrix: Array

    def solve(self, right_side: Array, trans: str = "N") -> Array:
        return (self.matrix.T if trans == "T" else self.matrix) @ right_side


def paths_of_loops(ends: Array, parent: Array) -> tuple[Any, Any]:
    """For the cut ends and for their twins: a row for each, with a 1 at every position from there up to its root."""
    if ends.shape[1] * len(parent) <= _DENSE_SIZE:
        return _dense_paths(ends[0].copy(), parent), _dense_paths(ends[1].copy(), parent)
    return csr_array(paths_to(ends[0], parent)), csr_array(paths_to(ends[1], parent))


@compiled
def _dense_paths(ends: Array, parent: Array) -> Array:
    paths = np.zeros((len(ends), len(parent)))
    for row, position in enumerate(ends):
        while position >= 0:
            paths[row, position], position = 1.0, parent[position]
    return paths
