"""What an estimator hands to its results class."""

from dataclasses import dataclass, field
from typing import Any

from .._typing import Array


@dataclass(frozen=True)
class Fit:
    """Plain values only: the field names are part of the file format.

    `at_bound` and `weak` hold a flag per parameter. `details` is the model's own.
    """

    params: Array
    method: str
    cov_type: str
    converged: bool
    iterations: int
    llf: float | None
    at_bound: Array
    weak: Array
    details: dict[str, Any] = field(default_factory=dict)
