"""`Projection.centres` for a general panel. Derived here: diag X_j, plus a constant per entity.

A missing cell tells too little of its own variance to have a d of its own. The constants come from
a few Jacobi steps, whose matrix is nearly diagonal.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from ..._inference.cell_terms import SpatialForms
from ..._numerics.blocks import blocks
from ..._numerics.dense import to_dense
from ..._numerics.memory import require_memory
from ..._typing import Array, Matrix
from .whitened import Whitened

_JACOBI_STEPS = 4


class Centres:
    """`g_z` holds the known part of each G_j Z."""

    def __init__(self, whitened: Whitened, g_z: list[Matrix]) -> None:
        self._whitened, self._z, self._time, self._g_z = whitened, whitened.z, whitened.time, g_z
        self._shape, p = (whitened.process.n, whitened.process.n_periods), whitened.z.shape[1]
        task = f'method="heteroskedastic" with {p:,} effects and missing responses'
        require_memory(4.0 * p**2, task, 'Use the default method with cov_type="cluster".')
        self._inverse = whitened.gram.inverse

    def of(self, forms: SpatialForms) -> Array:
        """(directions, n, T)."""
        own = np.broadcast_to(forms.own, (len(forms.own), *self._shape))
        ranks, centres = self._block_traces(np.ones(self._shape)), []
        for j, centre in enumerate(own):
            target = self._form_traces(j, centre)
            for _ in range(_JACOBI_STEPS):
                gap = target - self._block_traces(centre)
                centre = centre + np.divide(gap, ranks, out=0 * gap, where=ranks > 1e-8)[:, None]
            centres.append(centre)
        return np.reshape(centres, own.shape)

    def _block_traces(self, d: Array) -> Array:
        """(n,): of each entity's diagonal block of Q diag(d) Q, for `d` (n, T).

        Where the entity effects are demeaned away, d is the same in all periods.
        """
        z, inverse, flat = self._z, self._inverse, d.ravel()
        middle = inverse @ ((z.T @ (sparse.diags_array(flat) @ z)) @ inverse)
        cells = _row_products(z, middle) - 2 * flat * self._leverages
        return cells.reshape(self._shape).sum(axis=1) + self._time.rank * d.mean(axis=1)

    @cached_property
    def _leverages(self) -> Array:
        return _row_products(self._z, self._inverse)

    def _form_traces(self, j: int, own: Array) -> Array:
        """(n,): the same of score j's form, QG - Q (GZ) inv(Z'Z) Z' with `g_z` for GZ."""
        process, z, inverse, size = self._whitened.process, self._z, self._inverse, own.size
        time, z_g_z, cells = process.time, z.T @ self._g_z[j], np.zeros(size)
        for block in blocks(z.shape[1], size):
            columns = to_dense(z[:, block]).reshape(*self._shape, -1)
            turned = process.multiplier(j, time.mix(time.whitener.T, columns), transpose=True)
            both = time.mix(time.root.T, turned).reshape(size, -1)
            both += to_dense(self._g_z[j][:, block]) - z @ (inverse @ to_dense(z_g_z[:, block]))
            cells += np.einsum("cp,cp->c", z @ inverse[:, block], both)
        return self._time.rank * own.mean(axis=1) - cells.reshape(self._shape).sum(axis=1)


def _row_products(z: Matrix, middle: Array) -> Array:
    """The diagonal of z @ middle @ z'."""
    runs = (z[rows] for rows in blocks(z.shape[0], z.shape[1]))
    return np.concatenate([np.ravel((run * (run @ middle)).sum(axis=1)) for run in runs])
