"""Covariances of linear-quadratic forms e'Ae + a'e in independent errors of unit variance."""

from .._typing import Matrix


def non_gaussian_part(
    linear: Matrix, diagonals: Matrix, skewness: float, excess_kurtosis: float
) -> Matrix:
    """What skewness and kurtosis add to the Gaussian covariance tr(A(B + B')) + a'b.

    Row j of `linear` is form j's a, and of `diagonals` its diag A. Dense or sparse.
    """
    cross = linear @ diagonals.T
    return skewness * (cross + cross.T) + excess_kurtosis * (diagonals @ diagonals.T)
