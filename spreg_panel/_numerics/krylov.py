"""Functions of a large matrix N times a block of columns, from products with N alone."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._typing import Array

# The basis has at most this many numbers, within these counts of vectors.
_BASIS, _SHORTEST, _LONGEST = 2**26, 8, 40


class NotConverged(ArithmeticError):
    """An iteration has taken all the steps that it was given."""


class Rule(NamedTuple):
    """The function that is the sum over q of weights[q] * inv(I - nodes[q] N)."""

    nodes: Array
    weights: Array


def _logarithm() -> Rule:
    """Gauss and Legendre's rule for the integral over (0, 1), on panels that crowd towards a pole
    just beyond either end."""
    edges = np.append(0, 0.5 * 0.25 ** np.arange(9, -1, -1))
    points, weights = np.polynomial.legendre.leggauss(10)
    halves = np.diff(edges)[:, None] / 2
    nodes, weights = (edges[:-1, None] + halves * (points + 1)).ravel(), (halves * weights).ravel()
    return Rule(np.append(nodes, 1 - nodes[::-1]), np.append(weights, weights[::-1]))


def _inverse_root() -> Rule:
    """The trapezoid rule for 2 / pi times the integral of exp(u) / (exp(2u) + x), over all u."""
    roots = np.exp(np.arange(26, -24, -0.5))
    return Rule(1 / (1 + roots**2), roots / (1 + roots**2) / np.pi)


INVERSE = Rule(np.ones(1), np.ones(1))
# log(I - N) is -N times this.
LOGARITHM = _logarithm()
# One over the root of a positive definite I - N.
INVERSE_ROOT = _inverse_root()


def basis_length(size: int) -> int:
    return int(np.clip(_BASIS // max(size, 1), _SHORTEST, _LONGEST))


def function_times(
    times: Callable[[Array], Array], right: Array, rule: Rule, tol: float, most_steps: int
) -> Array:
    """The `rule` times `right` (n, columns), to a relative residual of `tol`. `times` applies N.

    This is the restarted full orthogonalisation method, with all the columns as one vector. The
    nodes share one basis, because their residuals stay parallel (Simoncini, 2003).
    """
    scales = np.linalg.norm(right, axis=0)
    is_used = np.isfinite(scales) & (scales > 0)
    total = np.zeros(right.size)
    if not is_used.any():
        return total.reshape(right.shape) * scales
    length, count = basis_length(right.size), np.sqrt(is_used.sum())
    basis = np.empty((length + 1, right.size))
    basis[0] = np.divide(right, scales * count, out=np.zeros(right.shape), where=is_used).ravel()
    residuals = np.ones(len(rule.nodes))
    for _ in range(-(-most_steps // length)):
        hessenberg = _arnoldi(times, basis, right.shape, rule.nodes[-1], tol / abs(residuals[-1]))
        steps = hessenberg.shape[1]
        solved = _small_solutions(hessenberg, rule.nodes) * residuals[:, None]
        total += (rule.weights @ solved) @ basis[:steps]
        residuals = rule.nodes * hessenberg[-1, -1] * solved[:, -1]
        if abs(residuals[-1]) <= tol:
            return total.reshape(right.shape) * (scales * count)
        if not abs(residuals[-1]) < 1e3:
            break
        basis[0] = basis[steps]
    raise NotConverged


class Space(NamedTuple):
    """The Krylov space of some columns V, without its basis B: `hessenberg` (steps + 1, steps) is
    N in that basis, and `gram` is B'B times the squared norm of V. It serves all multiples of N.
    """

    hessenberg: Array
    gram: Array

    @classmethod
    def of(cls, times: Callable[[Array], Array], right: Array, steps: int) -> "Space":
        basis, norm = np.empty((steps + 1, right.size)), np.linalg.norm(right)
        basis[0] = right.ravel() / norm
        hessenberg = _arnoldi(times, basis, right.shape, 1.0, -1.0)
        return cls(hessenberg, basis @ basis.T * norm**2)

    def images(self, rule: Rule, powers: int, tol: float) -> Array | None:
        """(powers + 2, steps + 1): the coordinates of V, NV, ..., and last of N times the `rule`
        times V. None if the space is too small for `tol`."""
        solved = _small_solutions(self.hessenberg, rule.nodes)
        residual = rule.nodes[-1] * self.hessenberg[-1, -1] * solved[-1, -1]
        if powers > solved.shape[1] or not abs(residual) <= tol:
            return None
        rows = [np.eye(len(self.hessenberg))[0]]
        for _ in range(powers):
            rows.append(self.hessenberg @ rows[-1][:-1])
        return np.array([*rows, self.hessenberg @ (rule.weights @ solved)])


def _arnoldi(
    times: Callable[[Array], Array], basis: Array, shape: tuple[int, ...], node: float, tol: float
) -> Array:
    """Extend `basis` from its first row until it is full, or the `node`'s residual is below `tol`.
    The result is H (steps + 1, steps), with N basis[:steps]' = basis[:steps + 1]' H."""
    hessenberg = np.zeros((len(basis), len(basis) - 1))
    for step in range(1, len(basis)):
        image = times(basis[step - 1].reshape(shape)).ravel()
        hessenberg[:step, step - 1] = along = basis[:step] @ image
        np.subtract(image, np.dot(along, basis[:step], out=basis[step]), out=basis[step])
        hessenberg[step, step - 1] = norm = np.linalg.norm(basis[step])
        if norm:
            basis[step] /= norm
        known = hessenberg[: step + 1, :step]
        if not abs(node * norm * _small_solutions(known, np.array([node]))[0, -1]) > tol:
            break
    return known


def _small_solutions(hessenberg: Array, nodes: Array) -> Array:
    """(nodes, steps): the first column of each inv(I - node H); NaN if one is singular."""
    identity = np.eye(hessenberg.shape[1])
    systems = identity - nodes[:, None, None] * hessenberg[:-1]
    try:
        return np.linalg.solve(systems, identity[None, :, :1])[:, :, 0]
    except np.linalg.LinAlgError:
        return np.full(systems.shape[:2], np.nan)
