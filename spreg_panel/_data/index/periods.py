"""Put period labels in time order, and find skipped periods."""

import datetime
from collections.abc import Iterator
from dataclasses import dataclass
from numbers import Real

import numpy as np
import pandas as pd

from ..._errors import PanelDataError, quoted
from ..._typing import Array
from .ids import as_index, code_integers
from .period_text import readings


@dataclass(frozen=True)
class Periods:
    """Distinct periods in time order.

    `gap` is the position of a period that follows a skipped one, or None if steps are even.
    `per_year` is 12 for months, 4 for quarters and so on, or None if the labels do not say.
    """

    labels: pd.Index
    gap: int | None = None
    per_year: int | None = None

    def require_even_steps(self, reason: str) -> None:
        if self.gap is not None:
            before, after = self.labels[self.gap - 1], self.labels[self.gap]
            raise PanelDataError(
                f"The periods skip from {before} to {after}, and {reason} needs even steps. Add "
                "the missing period or use an unbroken span. If these periods do follow one "
                "another, number them 1, 2, 3, ... and pass that column as time=."
            )


def order_periods(values: pd.Series, name: str) -> tuple[Array, Periods]:
    """Each row's position in time, and the periods. `values` has no missing entries."""
    if isinstance(values.dtype, pd.CategoricalDtype) and values.dtype.ordered:
        used, codes = np.unique(values.cat.codes.to_numpy(), return_inverse=True)
        labels = as_index(values.cat.categories[used])
        # The declared order stands. Labels that agree with it may still reveal a gap.
        candidates = _readings(labels)
        agreeing = [r for r in candidates if r.is_monotonic_increasing and r.is_unique]
        if candidates and not agreeing and labels.map(str).is_monotonic_increasing:
            raise PanelDataError(
                f"The categories of {name!r} are in alphabetical order, not time order: "
                f"{quoted(labels)}. List them in time order, or pass the column as plain text."
            )
        return codes, _describe(labels, agreeing or [pd.Index(used)])
    codes, distinct = code_integers(values) or pd.factorize(values)
    labels = as_index(distinct)
    candidates = _readings(labels)
    ranks = [pd.factorize(candidate, sort=True)[0] for candidate in candidates]
    if len(labels) == 1:
        return codes, Periods(labels)
    if not ranks or any((rank != ranks[0]).any() for rank in ranks):
        cause = "can be read in two orders" if ranks else "have no clear order in time"
        raise PanelDataError(
            f"The periods in {name!r} {cause}: {quoted(labels)}. Convert them to numbers, to "
            "dates with pd.to_datetime(..., format=...), or to an ordered pd.Categorical."
        )
    first = np.unique(ranks[0], return_index=True)[1]
    return ranks[0][codes], _describe(labels[first], [c[first] for c in candidates])


def _readings(labels: pd.Index) -> list[pd.Index]:
    """The labels as numbers or dates, in each way they can be read."""
    if isinstance(labels, pd.PeriodIndex):
        return [labels.to_timestamp()]
    if isinstance(labels, pd.DatetimeIndex):
        return [labels]
    if isinstance(labels, pd.TimedeltaIndex):
        return [labels.total_seconds()]
    if labels.dtype.kind in "iufb":
        return [labels.astype(float)] if np.isfinite(labels.astype(float)).all() else []
    if all(isinstance(label, datetime.date) for label in labels):
        return [pd.to_datetime(list(labels), utc=True)]
    if all(isinstance(label, str | Real | datetime.date) for label in labels):
        return readings([str(label) for label in labels])
    return []


def _describe(labels: pd.Index, candidates: list[pd.Index]) -> Periods:
    """Steps count as even if they are so on any natural clock."""
    fewest: Array | None = None
    for candidate in candidates:
        for clock, in_months in _clocks(candidate):
            steps = np.diff(clock)
            if not steps.size:
                return Periods(labels)
            if steps.min() <= 0:
                continue
            # The margin forgives rounded decimal years such as 2001.08, 2001.17.
            skips = np.flatnonzero(steps > steps.min() * (1.2 if clock.dtype.kind == "f" else 1))
            if not skips.size:
                divides_year = in_months and 12 % steps[0] == 0
                return Periods(labels, None, int(12 // steps[0]) if divides_year else None)
            if fewest is None or len(skips) < len(fewest):
                fewest = skips
    return Periods(labels, 1 if fewest is None else int(fewest[0]) + 1)


def _clocks(times: pd.Index) -> Iterator[tuple[Array, bool]]:
    """Readings of increasing times on several clocks, and whether each counts months."""
    if isinstance(times, pd.DatetimeIndex):
        local = times.tz_localize(None).to_numpy()
        days = local.astype("datetime64[D]")
        yield local.astype("datetime64[M]").astype(np.int64), True
        yield days.astype(np.int64), False
        if np.is_busday(days).all():
            yield np.busday_count(days[0], days), False
        yield np.asarray((times - times[0]).total_seconds()), False
        return
    numbers = times.to_numpy(dtype=float)
    whole = numbers.astype(np.int64)
    yield (whole if (whole == numbers).all() else numbers), False
    # Calendars packed into one number: 200112 (a month), 20014 or 2001.4 (a quarter), 20011231.
    for scale, base, parts in ((1, 100, 12), (100, 100, 12), (1, 10, 4), (10, 10, 4)):
        packed = np.round(numbers * scale).astype(np.int64)
        year, part = np.divmod(packed, base)
        valid = (part >= 1) & (part <= parts) & (year >= 1000) & (year < 3000)
        if valid.all() and np.abs(packed - numbers * scale).max() < 1e-6:
            yield 12 * year + part * (12 // parts), True
    if whole.min() >= 10_000_101:
        dates = pd.to_datetime(whole.astype(str), format="%Y%m%d", errors="coerce")
        if not dates.hasnans:
            yield from _clocks(dates)
