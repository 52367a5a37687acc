"""Keep what was worked out from a sparse matrix, since simulations bring the same one again."""

import hashlib
from collections.abc import Callable, Hashable
from functools import wraps
from threading import Lock
from typing import TypeVar

import numpy as np

from .._typing import Matrix

T = TypeVar("T")
_KEPT = 8


def fingerprint(matrix: Matrix) -> Hashable:
    """Equal only for matrices with the same content, stored in the same way."""
    kind = getattr(matrix, "format", "dense")
    if kind not in ("csr", "csc", "dense"):
        return fingerprint(matrix.tocsr())
    digest = hashlib.sha256()
    for part in (matrix,) if kind == "dense" else (matrix.indptr, matrix.indices, matrix.data):
        digest.update(np.ascontiguousarray(part).data)
    return digest.digest(), matrix.shape, kind


def remembered(function: Callable[..., T]) -> Callable[..., T]:
    """For a pure function of a compressed sparse matrix and small options.

    The key is the matrix's content, so a matrix that has changed is never taken for the old one.
    """
    known: dict[Hashable, T] = {}
    lock = Lock()

    @wraps(function)
    def wrapper(matrix: Matrix, *options: Hashable) -> T:
        key = fingerprint(matrix), options
        if (value := known.get(key)) is None:
            value = function(matrix, *options)
            with lock:
                known[key] = value
                if len(known) > _KEPT:
                    del known[next(iter(known))]
        return value

    return wrapper
