"""`QuadraticForms` for a general panel, from one pass over blocks of entities.

With P = Z inv(Z'Z) Z' and H_j the symmetric part of G_j, the Gaussian covariance of two forms is
twice tr(H_i H_j) - 2 tr(P H_i H_j) + tr(P H_i P H_j). Only matrices of the order of Z'Z are kept.
"""

from itertools import product

import numpy as np
from scipy import linalg, sparse

from ..._numerics.blocks import blocks, unit_columns
from ..._numerics.dense import to_dense
from ..._numerics.memory import require_memory
from ..._numerics.routes import suits_dense
from ..._numerics.solver import Solver
from ..._processes.moving_average import MovingAverage
from ..._processes.process import Process
from ..._progress import tick
from ..._typing import Array, Matrix
from .projection import QuadraticForms

KEPT_LIMIT = 2**25


class BlockwiseForms:
    """`filtered` is LZ, `moves` the known parts of G_j Z, and `to_residuals` is (FA)'."""

    def __init__(
        self,
        process: Process,
        time: MovingAverage,
        filtered: Matrix,
        z: Matrix,
        gram: Solver,
        moves: list[Matrix],
        to_residuals: Matrix,
    ) -> None:
        self.process, self.time, self.z, self.moves = process, time, z, moves
        n, n_periods, p, count = process.n, process.n_periods, z.shape[1], len(moves)
        require_memory(
            (count + 3.5) * p**2,
            f"Standard errors for {p:,} effects and missing responses",
            "A complete panel with fixed weights needs far less.",
        )
        self.inverse = gram.inverse
        self.root = np.asfortranarray(np.linalg.cholesky(self.inverse).T)
        self.to_residuals, reach = to_residuals.tocsc(), to_residuals @ z
        self.residual_parts = [(rows, reach[rows]) for rows in blocks(n * n_periods, 1, 256)]
        self.z_moves = [z.T @ move for move in moves]
        self.z_moves = [to_dense(m) if suits_dense(m) else m for m in self.z_moves]
        # LZ and inv(L)'Z period by period: what X_j and X_j' act on in G_j Z and G_j'Z.
        backward = z
        if not time.is_identity:
            backward = sparse.kron(sparse.eye_array(n), time.whitener.T, format="csr") @ z
        if not sparse.issparse(z):
            filtered = to_dense(filtered)
        self.forward = [filtered[t::n_periods].T for t in range(n_periods)]
        self.backward = [backward[t::n_periods].T for t in range(n_periods)]
        self.copies = 1 if process.specification.is_fixed else n_periods
        # Keeping the multipliers, where they are small enough, halves the solves.
        self.kept: Array | None = None
        if process.n_spatial * self.copies * n**2 <= KEPT_LIMIT:
            self.kept = np.empty((process.n_spatial, n, self.copies, n))
            for j, block in product(range(process.n_spatial), blocks(n, n * self.copies, 2**18)):
                self.kept[j, :, :, block] = self._columns(j, block)

        self.products = np.zeros((count, count))
        self.z_h_z = np.zeros((count, p, p))
        self.diagonals = np.zeros((count + 1, n, time.shocks.shape[1]))
        self.powers, self.row_squares = np.zeros(3), np.zeros(n * n_periods)

    def quadratic_forms(self, traces: Array) -> QuadraticForms:
        """`traces` are tr(Q G_j), and last tr Q."""
        n, n_periods, p = self.process.n, self.process.n_periods, self.z.shape[1]
        # Blocks fit the cache, unless that leaves too few rows for a fast product with inv(Z'Z).
        for block in blocks(n, n_periods * max(p, n), max(2**19, 400 * p)):
            tick(f"Standard errors, {block.start / n:.0%} done")
            self._add_block(block)
        for half in self.z_h_z:
            half[:] = self.inverse @ half
        self.products += np.einsum("iab,jba->ij", self.z_h_z, self.z_h_z)
        gaussian = np.pad(self.products + self.products.T, (0, 1))
        gaussian[-1] = gaussian[:, -1] = 2 * traces
        powers = np.append(self.powers, (self.row_squares**2).sum())
        return QuadraticForms(gaussian, self.diagonals.reshape(len(traces), -1), powers)

    def _add_block(self, block: slice) -> None:
        time, n_periods = self.time, self.process.n_periods
        cells = slice(block.start * n_periods, block.stop * n_periods)
        shape = (block.stop - block.start, n_periods, self.z.shape[1])
        z_rows = self.z[cells]
        z = to_dense(z_rows).reshape(shape)
        weights = self._in_shocks((z_rows @ self.inverse).reshape(shape))
        flat_weights = weights.reshape(shape[0] * weights.shape[1], shape[2])
        touched = np.flatnonzero(z.any(axis=(0, 1)))

        def along_weights(values: Array) -> Array:
            return np.einsum("isp,isp->is", weights, values)

        multipliers = [self._multiplier(j, block) for j in range(self.process.n_spatial)]
        halves = []
        for j, move in enumerate(self.moves):
            if j < len(multipliers):
                rows, columns, own = multipliers[j]
                transposed = time.mix(time.root.T, _by_period(self.backward, columns))
                half = time.mix(time.whitener, _by_period(self.forward, rows))
                half += transposed
                half /= 2
                plain = own @ ((time.shocks.T @ time.whitener).T * (time.root @ time.shocks))
            else:
                slope = time.slopes[j - len(multipliers)]
                half = transposed = slope @ z
                plain = (time.shocks * (slope @ time.shocks)).sum(axis=0)
            # The form is QG - Q move inv(Z'Z) Z'.
            removed = self._in_shocks(transposed + to_dense(move[cells]).reshape(shape))
            removed -= (flat_weights @ self.z_moves[j]).reshape(weights.shape)
            self.diagonals[j, block] = plain - along_weights(removed)
            halves.append(half.reshape(shape[0] * n_periods, shape[2]))
            self.z_h_z[j, touched] += z_rows[:, touched].T @ halves[j]
        self.diagonals[-1, block] = (time.shocks**2).sum(axis=0) - along_weights(self._in_shocks(z))
        # With U'U = inv(Z'Z), a triangular product costs half of a full one.
        rotated = [linalg.blas.dtrmm(1.0, self.root, half.T).T for half in halves if half.size]
        for i, j in np.ndindex(len(rotated), len(rotated)):
            self.products[i, j] -= 2 * np.vdot(rotated[i], rotated[j])
        self._add_plain_products(multipliers, shape[0])
        self._add_powers(cells, flat_weights)

    def _in_shocks(self, values: Array) -> Array:
        """R' @ values."""
        return self.time.mix(self.time.shocks.T, values)

    def _columns(self, j: int, block: slice, transpose: bool = False) -> Array:
        unit = np.repeat(unit_columns(self.process.n, block)[:, None], self.copies, axis=1)
        return self.process.multiplier(j, unit, transpose)

    def _multiplier(self, j: int, block: slice) -> tuple[Array, Array, Array]:
        """The block's rows and columns of X_j, each (n, 1 or T, block), and diagonal (block, T)."""
        if self.kept is None:
            rows, columns = (self._columns(j, block, transpose) for transpose in (True, False))
        else:
            rows = np.ascontiguousarray(self.kept[j][block].T)
            columns = np.ascontiguousarray(self.kept[j][:, :, block])
        own = np.einsum("iti->it", rows[block])
        return rows, columns, np.broadcast_to(own, (len(own), self.process.n_periods))

    def _add_plain_products(self, multipliers: list[tuple[Array, Array, Array]], size: int) -> None:
        """The block's part of tr(H_i H_j)."""
        time, first = self.time, len(multipliers)
        # tr(G_i G_j') couples the periods by inv(LL') * LL'.
        coupling = (time.whitener.T @ time.whitener) * (time.root @ time.root.T)
        repeats = time.rank if self.copies == 1 else 1
        if self.copies == 1:
            coupling = coupling.sum(keepdims=True)
        for i, (rows, _, own) in enumerate(multipliers):
            coupled = coupling @ rows if self.copies > 1 else coupling * rows
            for j, (other_rows, other_columns, _) in enumerate(multipliers):
                both = repeats * np.vdot(rows, other_columns) + np.vdot(coupled, other_rows)
                self.products[i, j] += both / 2
            for j, slope in enumerate(time.slopes, first):
                shared = own.sum(axis=0) @ (time.root @ slope @ time.whitener).diagonal()
                self.products[[i, j], [j, i]] += shared
        if time.slopes:
            self.products[first:, first:] += size * np.einsum(
                "ist,jst->ij", time.slopes, time.slopes
            )

    def _add_powers(self, cells: slice, weights: Array) -> None:
        """The block's columns of q = (FA)'QR, here with the opposite sign."""
        direct = self.to_residuals[:, cells]
        if not self.time.is_identity:
            count = direct.shape[1] // self.process.n_periods
            direct = direct @ sparse.kron(sparse.eye_array(count), self.time.shocks, format="csc")
        direct, columns = direct.tocsr(), np.ascontiguousarray(weights.T)
        # A few rows at a time, so that the passes over q stay in the processor's cache.
        for rows, part in self.residual_parts:
            q = part @ columns
            starts = direct.indptr[rows.start : rows.stop + 1]
            span = slice(starts[0], starts[-1])
            q[np.repeat(np.arange(len(q)), np.diff(starts)), direct.indices[span]] -= direct.data[
                span
            ]
            squares = q * q
            row_squares = np.einsum("ij->i", squares)
            self.row_squares[rows] += row_squares
            self.powers += [row_squares.sum(), -np.vdot(squares, q), np.vdot(squares, squares)]


def _by_period(transposed: list[Matrix], multiplier: Array) -> Array:
    """(block, T, p): a multiplier's rows (n, 1 or T, block) times each period's matrix."""
    result = np.empty((multiplier.shape[2], len(transposed), transposed[0].shape[0]))
    for t, matrix in enumerate(transposed):
        result[:, t] = (matrix @ multiplier[:, t % multiplier.shape[1]]).T
    return result
