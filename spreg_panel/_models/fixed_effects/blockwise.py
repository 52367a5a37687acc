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
from ..._processes.process import Process
from ..._processes.serial import SerialProcess
from ..._progress import tick
from ..._typing import Array, Matrix
from .projection import QuadraticForms

KEPT_LIMIT = 2**25


class BlockwiseForms:
    """Derived here: the sums in the module's docstring, accumulated block by block.

    `z` is Z (nT, p) and `gram` solves with Z'Z. `filtered` is LZ, `g_z` holds the known part of
    each G_j Z, and `to_residuals` is (FA)', (nT, nT).
    """

    def __init__(
        self,
        process: Process,
        time: SerialProcess,
        filtered: Matrix,
        z: Matrix,
        gram: Solver,
        g_z: list[Matrix],
        to_residuals: Matrix,
    ) -> None:
        self.process, self.time, self.z, self.g_z = process, time, z, g_z
        n, n_periods, p, count = process.n, process.n_periods, z.shape[1], len(g_z)
        task = f"Standard errors for {p:,} effects and missing responses"
        advice = "A complete panel with fixed weights needs far less."
        require_memory((count + 3.5) * p**2, task, advice)
        self.inverse = gram.inverse
        self.root = np.asfortranarray(np.linalg.cholesky(self.inverse).T)
        self.to_residuals, fa_z = to_residuals.tocsc(), to_residuals @ z
        self.residual_parts = [(rows, fa_z[rows]) for rows in blocks(n * n_periods, 1, 256)]
        self.z_g_z = [z.T @ matrix for matrix in g_z]
        self.z_g_z = [to_dense(m) if suits_dense(m) else m for m in self.z_g_z]
        # LZ and inv(L)'Z period by period: what X_j and X_j' act on in G_j Z and G_j'Z.
        backward = z
        if not time.is_identity:
            backward = sparse.kron(sparse.eye_array(n), time.whitener.T, format="csr") @ z
        if not sparse.issparse(z):
            filtered = to_dense(filtered)
        self.forward = [filtered[t::n_periods].T for t in range(n_periods)]
        self.backward = [backward[t::n_periods].T for t in range(n_periods)]
        self.copies = 1 if process.specification.is_fixed else n_periods
        # Keeping the multipliers, where they are small enough, saves one solve in two.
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
        for matrix in self.z_h_z:
            matrix[:] = self.inverse @ matrix
        self.products += np.einsum("iab,jba->ij", self.z_h_z, self.z_h_z)
        gaussian = np.pad(self.products + self.products.T, (0, 1))
        gaussian[-1] = gaussian[:, -1] = 2 * traces
        powers = np.append(self.powers, (self.row_squares**2).sum())
        return QuadraticForms(gaussian, self.diagonals.reshape(len(traces), -1), powers)

    def _add_block(self, block: slice) -> None:
        """Add a block of entities' rows of each H_j Z to the traces, diagonals and powers."""
        time, n_periods = self.time, self.process.n_periods
        cells = slice(block.start * n_periods, block.stop * n_periods)
        shape = (block.stop - block.start, n_periods, self.z.shape[1])
        z_rows = self.z[cells]
        z = to_dense(z_rows).reshape(shape)
        z_inverse = self._in_shocks((z_rows @ self.inverse).reshape(shape))
        flat_z_inverse = z_inverse.reshape(shape[0] * z_inverse.shape[1], shape[2])
        touched = np.flatnonzero(z.any(axis=(0, 1)))

        multipliers = [self._multiplier(j, block) for j in range(self.process.n_spatial)]
        h_z = []
        for j, g_z in enumerate(self.g_z):
            if j < len(multipliers):
                rows, columns, diagonal = multipliers[j]
                transposed = time.mix(time.root.T, _by_period(self.backward, columns))
                symmetric = time.mix(time.whitener, _by_period(self.forward, rows))
                symmetric += transposed
                symmetric /= 2
                plain = diagonal @ ((time.shocks.T @ time.whitener).T * (time.root @ time.shocks))
            else:
                slope = time.slopes[j - len(multipliers)]
                symmetric = transposed = slope @ z
                plain = (time.shocks * (slope @ time.shocks)).sum(axis=0)
            # The form is QG - Q (the known part of GZ) inv(Z'Z) Z'.
            removed = self._in_shocks(transposed + to_dense(g_z[cells]).reshape(shape))
            removed -= (flat_z_inverse @ self.z_g_z[j]).reshape(z_inverse.shape)
            self.diagonals[j, block] = plain - np.einsum("isp,isp->is", z_inverse, removed)
            h_z.append(symmetric.reshape(shape[0] * n_periods, shape[2]))
            self.z_h_z[j, touched] += z_rows[:, touched].T @ h_z[j]
        leverage = np.einsum("isp,isp->is", z_inverse, self._in_shocks(z))
        self.diagonals[-1, block] = (time.shocks**2).sum(axis=0) - leverage
        # With U'U = inv(Z'Z), a triangular product is twice as fast as a full one.
        rotated = [linalg.blas.dtrmm(1.0, self.root, part.T).T for part in h_z if part.size]
        for i, j in np.ndindex(len(rotated), len(rotated)):
            self.products[i, j] -= 2 * np.vdot(rotated[i], rotated[j])
        self._add_plain_products(multipliers, shape[0])
        self._add_powers(cells, flat_z_inverse)

    def _in_shocks(self, values: Array) -> Array:
        """R' @ values: from (block, T, p) to (block, shocks, p)."""
        return self.time.mix(self.time.shocks.T, values)

    def _columns(self, j: int, block: slice, transpose: bool = False) -> Array:
        """(n, 1 or T, block): the block's columns of X_j, or of X_j'."""
        unit = np.repeat(unit_columns(self.process.n, block)[:, None], self.copies, axis=1)
        return self.process.multiplier(j, unit, transpose)

    def _multiplier(self, j: int, block: slice) -> tuple[Array, Array, Array]:
        """The block's rows and columns of X_j, each (n, 1 or T, block), and diagonal (block, T)."""
        if self.kept is None:
            rows, columns = (self._columns(j, block, transpose) for transpose in (True, False))
        else:
            rows = np.ascontiguousarray(self.kept[j][block].T)
            columns = np.ascontiguousarray(self.kept[j][:, :, block])
        diagonal = np.einsum("iti->it", rows[block])
        return rows, columns, np.broadcast_to(diagonal, (len(diagonal), self.process.n_periods))

    def _add_plain_products(self, multipliers: list[tuple[Array, Array, Array]], size: int) -> None:
        """The block's part of tr(H_i H_j)."""
        time, first = self.time, len(multipliers)
        # tr(G_i G_j') couples the periods by inv(LL') * LL'.
        coupling = (time.whitener.T @ time.whitener) * (time.root @ time.root.T)
        repeats = time.rank if self.copies == 1 else 1
        if self.copies == 1:
            coupling = coupling.sum(keepdims=True)
        for i, (rows, _, diagonal) in enumerate(multipliers):
            coupled = coupling @ rows if self.copies > 1 else coupling * rows
            for j, (other_rows, other_columns, _) in enumerate(multipliers):
                both = repeats * np.vdot(rows, other_columns) + np.vdot(coupled, other_rows)
                self.products[i, j] += both / 2
            for j, slope in enumerate(time.slopes, first):
                shared = diagonal.sum(axis=0) @ (time.root @ slope @ time.whitener).diagonal()
                self.products[[i, j], [j, i]] += shared
        if slopes := time.slopes:
            self.products[first:, first:] += size * np.einsum("ist,jst->ij", slopes, slopes)

    def _add_powers(self, cells: slice, z_inverse: Array) -> None:
        """Add the block's columns of q = (FA)'QR to the sums in equations 2.11 and 2.12.

        `z_inverse` is the block's rows of R'Z inv(Z'Z). The local q has the opposite sign.
        """
        direct = self.to_residuals[:, cells]
        if not self.time.is_identity:
            count = direct.shape[1] // self.process.n_periods
            direct = direct @ sparse.kron(sparse.eye_array(count), self.time.shocks, format="csc")
        direct, columns = direct.tocsr(), np.ascontiguousarray(z_inverse.T)
        # A few rows at a time, so that the passes over q stay in the processor's cache.
        for rows, part in self.residual_parts:
            q = part @ columns
            starts = direct.indptr[rows.start : rows.stop + 1]
            span = slice(starts[0], starts[-1])
            entries = np.repeat(np.arange(len(q)), np.diff(starts)), direct.indices[span]
            q[entries] -= direct.data[span]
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
