"""The parameters arranged with a row per entity."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..._typing import Array, Matrix
from .regressions import Regressions


@dataclass(frozen=True)
class EntityTable:
    """`cells` (columns * n, parameters) maps the parameters to the table, column by column.

    With a coefficient per link, an entity's spatial lag is the sum over its links.
    """

    columns: tuple[str, ...]
    cells: Matrix

    @classmethod
    def of(cls, system: Regressions, x_names: tuple[str, ...]) -> "EntityTable":
        terms, (n, k) = system.terms, system.present.shape
        columns = (*x_names, *terms.family_names, "sigma2")
        slopes, lags = np.flatnonzero(system.present.T), (k + terms.family) * n + terms.owner
        psi_index = system.psi_index[terms.coefficient]
        cell = np.r_[slopes, lags, (len(columns) - 1) * n + np.arange(n)]
        parameter = np.r_[np.arange(len(slopes)), psi_index, system.sigma2_index]
        shape = (len(columns) * n, system.n_params)
        return cls(columns, sparse.csr_array((np.ones(len(cell)), (cell, parameter)), shape=shape))

    def fold(self, by_cell: Array) -> Array:
        """(n, columns), with NaN where an entity has no such coefficient."""
        filled = np.diff(self.cells.indptr) > 0
        return np.where(filled, by_cell, np.nan).reshape(len(self.columns), -1).T

    def values(self, params: Array) -> Array:
        return self.fold(self.cells @ params)

    def column(self, name: str) -> Matrix:
        """(n, parameters)."""
        n, position = self.cells.shape[0] // len(self.columns), self.columns.index(name)
        return self.cells[position * n : (position + 1) * n]

    def distinct(self, name: str) -> Matrix:
        """The rows of `column`, without empty ones and with shared coefficients once."""
        rows = self.column(name)
        filled = np.flatnonzero(np.diff(rows.indptr))
        return rows[filled[np.unique(rows.indices[rows.indptr[filled]], return_index=True)[1]]]
