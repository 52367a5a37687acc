"""Evaluated columns of a model, and what each term was made from."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._typing import Array


class Read(NamedTuple):
    """A data column that a term reads, `lag` periods back, through `network` if any."""

    column: str
    lag: int = 0
    network: str | None = None


@dataclass(frozen=True)
class Term:
    """A formula term, which fills the columns `start` to `stop` of its design."""

    name: str
    start: int
    stop: int
    reads: frozenset[Read] = frozenset()
    is_dummy: bool = False

    def lags_of(self, other: "Term") -> set[int]:
        """Each k such that this term reads all of `other`'s latest inputs, k periods back."""
        newest = min((r.lag for r in other.reads), default=0)
        latest = {r.column for r in other.reads if r.lag == newest}
        own = {(r.column, r.lag) for r in self.reads}
        lags = {lag for _, lag in own if latest and all((c, lag) in own for c in latest)}
        return {lag - newest for lag in lags}


@dataclass(frozen=True)
class Design:
    """(rows, columns) `values`: NaN where an input is missing, and in the first `lost` periods."""

    values: Array
    names: tuple[str, ...]
    terms: tuple[Term, ...]
    lost: int

    def with_columns(self, values: Array, terms: list[Term]) -> "Design":
        """With more columns, each a term of its own."""
        placed = tuple(replace(t, start=j, stop=j + 1) for j, t in enumerate(terms))
        return self.followed_by(Design(values, tuple(t.name for t in terms), placed, 0))

    def followed_by(self, other: "Design") -> "Design":
        width, values = len(self.names), np.hstack([self.values, other.values])
        shifted = (replace(t, start=t.start + width, stop=t.stop + width) for t in other.terms)
        lost = max(self.lost, other.lost)
        return Design(values, self.names + other.names, (*self.terms, *shifted), lost)

    def without_constant(self, rows: Array) -> "Design":
        """Less the intercept, or a lone column that is one in all these rows."""
        for position, term in enumerate(self.terms):
            is_single = term.stop == term.start + 1 and not term.is_dummy
            if is_single and (self.values[rows, term.start] == 1).all():
                later = self.terms[position + 1 :]
                shifted = (replace(t, start=t.start - 1, stop=t.stop - 1) for t in later)
                values = np.delete(self.values, term.start, axis=1)
                names = self.names[: term.start] + self.names[term.stop :]
                return Design(values, names, (*self.terms[:position], *shifted), self.lost)
        return self
