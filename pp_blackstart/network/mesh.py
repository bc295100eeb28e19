"""The power flow of weakly meshed islands, by the compensation (breakpoint) method.

Each loop is cut at the end of one branch, so that the grid stays a tree. The cut end is a node of its own, and its twin
is the node it was cut from. An ideal tie between the two carries the flow that makes their voltages equal.

A phase shift makes no difference to a tree, so each position's voltage is measured from its own angle at no load. The
shifts of transformers and the angles of grid connections then count only where they matter, which is across the ties.
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csc_array, csr_array, identity
from scipy.sparse.linalg import splu

from ..core.arrays import Array, least_angle
from ..core.graphs import paths_to
from ..runtime.jit import compiled

_ROUNDING = 1e-12  # a smaller weight is rounding error, left where two paths share links
_TINY_IMPEDANCE = 1e-13  # lets a loop with no impedance, or one that is still dark, be solved like any other
_DENSE_SIZE = 50_000  # loops times positions: below this, setting up sparse matrices takes longer than they save


class Mesh:
    """The loops of a forest in one period. Arrays run over its positions, and a flow is that of the link into one.

    `gain` is the product of the voltage ratios from the source to a position. `unloaded` is the magnitude of its
    voltage at no load, and `angle` is the angle of that.
    """

    def __init__(
        self, ends: Array, paths: tuple[Any, Any], gain: Array, unloaded: Array, angle: Array, z: Array, z_ac: Array
    ) -> None:
        self.ends, self.angle, (self._cut_end, self._twin) = ends, angle, ends
        self._z, self._z_ac = z, z_ac
        lead = least_angle(angle[self._cut_end] - angle[self._twin])
        turn = np.exp(1j * lead) if lead.any() else np.ones(len(lead))
        # The linear model takes the angle to be small.
        self._unloaded_mismatch = unloaded[self._cut_end] * (1 + 1j * lead) - unloaded[self._twin]
        self._unloaded_mismatch_ac = unloaded[self._cut_end] * turn - unloaded[self._twin]
        # [loop, link]: 1 or -1 where the tie's power passes the link. `_weighted` includes the transformer ratios.
        self._passes = paths[0] - paths[1]

        def weighted(at_cut_end: Array) -> Any:
            weights = (paths[0] * at_cut_end[:, None] - paths[1] * gain[self._twin, None]) * (1 / gain)
            return weights * (abs(weights) > _ROUNDING)

        self._weighted = weighted(gain[self._cut_end])
        self._weighted_ac = weighted(gain[self._cut_end] * turn) if lead.any() else self._weighted
        self._carried_ac = self._weighted_ac.conj()

    def power(self, tree_flow: Array) -> Array:
        """Return the power that the ties add to each link, given the linear flows of the tree alone."""
        mismatch = self._unloaded_mismatch - self._weighted @ (self._z * tree_flow.conj())
        return self._passes.T @ self._linear.solve(mismatch).conj()

    def current(self, tree_current: Array) -> Array:
        """Return the current that the ties add to each link, given the AC currents of the tree alone."""
        mismatch = self._unloaded_mismatch_ac - self._weighted_ac @ (self._z_ac * tree_current)
        return self._carried_ac.T @ self._ac.solve(mismatch)

    def through_ties(self, coefficients: Array) -> tuple[Array, float]:
        """Return the ties' part of Re(conj(c) S), for loads S, as coefficients on the tree's flows and a constant."""
        per_tie = self._linear.solve(coefficients[self._cut_end] - coefficients[self._twin], trans="T")
        return -self._z * (self._weighted.T @ per_tie), float((per_tie @ self._unloaded_mismatch).real)

    @cached_property
    def _linear(self) -> Any:
        return self._loop_impedances(self._weighted * self._z, self._passes)

    @cached_property
    def _ac(self) -> Any:
        return self._loop_impedances(self._weighted_ac * self._z_ac, self._carried_ac)

    def _loop_impedances(self, drops: Any, carried: Any) -> Any:
        matrix = drops @ carried.T
        if isinstance(matrix, np.ndarray):
            return _Inverse(np.linalg.inv(matrix + _TINY_IMPEDANCE * np.eye(len(matrix))))
        return splu(csc_array(matrix + _TINY_IMPEDANCE * identity(len(self._twin)), dtype=complex))


class _Inverse(NamedTuple):
    """The dense inverse of a small matrix, with the interface of a sparse LU factorisation."""

    matrix: Array

    def solve(self, right_side: Array, trans: str = "N") -> Array:
        return (self.matrix.T if trans == "T" else self.matrix) @ right_side


def paths_of_loops(ends: Array, parent: Array) -> tuple[Any, Any]:
    """Return two matrices [loop, position] that mark the path to the root: from each cut end, and from its twin."""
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
