"""Read periods written as text. Each reading is a guess; `periods` accepts only a clear one."""

import re

import numpy as np
import pandas as pd

from ..._numerics.recording import recorded_warnings
from ..._typing import Array

_MONTHS = ["january", "february", "march", "april", "may", "june", "july", "august"]
_MONTHS += ["september", "october", "november", "december"]
_GAP = r"[\s\-/_:.,]*"
_YEAR = r"(?P<year>[12][0-9]{3})"
# Parts of a year, with the number of months in each.
_PARTS = (
    (r"q(?P<part>[1-4])", 3),
    (r"(?P<part>[1-4])q", 3),
    (r"[hs](?P<part>[12])", 6),
    (r"m(?P<part>[0-9]{1,2})", 1),
    (r"(?P<part>[a-z]{3,9})", 1),
)
_CLOCK = r"(?:[ t]+(?P<clock>[0-9]{1,2}:[0-9]{2}(?::[0-9]{2})?))?"
_DATE = re.compile(rf"([0-9]{{1,2}})[\-/.]\s?([0-9]{{1,2}})[\-/.]\s?{_YEAR}{_CLOCK}")
# Year first, or with the month's name and both a day and a four-digit year.
_SPELLED_DATE = re.compile(r"\d{4}[\-/.]\d\d?[\-/.]\d\d?.*|(?=.*[a-z]{3}).*\d.*\d{4}")


def readings(labels: list[str]) -> list[pd.Index]:
    """Every way to read all the labels as numbers or as dates. Empty if there is none."""
    texts = [" ".join(label.casefold().split()) for label in labels]
    for reader in (_numbers, _year_spans, _parts_of_years, _weeks, _dates, _counters):
        if candidates := reader(texts):
            return candidates
    return []


def _match_all(pattern: str | re.Pattern[str], texts: list[str]) -> list[re.Match[str]]:
    matches = [m for text in texts if (m := re.fullmatch(pattern, text))]
    return matches if len(matches) == len(texts) else []


def _numbers(texts: list[str]) -> list[pd.Index]:
    matches = _match_all(r"(-?[0-9]+)(?:[.,]([0-9]+))?", texts)
    if not matches or _may_wrap(texts):
        return []
    # '2001.10' is either a decimal or the tenth month; '10.2001' and '012001' are months.
    if months := _match_all(rf"(?P<part>[0-9]{{1,2}}(?=\.)|0[1-9]|1[0-2])\.?{_YEAR}", texts):
        return _month_starts([(int(m["year"]), int(m["part"])) for m in months])
    decimals = pd.Index([float(text.replace(",", ".")) for text in texts])
    return [decimals, *_month_starts([(int(m[1]), int(m[2] or 0)) for m in matches])]


def _year_spans(texts: list[str]) -> list[pd.Index]:
    """Fiscal or school years: '2001/02', '2001-2002'."""
    matches = _match_all(rf"{_YEAR}\s?[\-/\u2013]\s?([0-9]{{2}}|[0-9]{{4}})", texts)
    if matches and all(len(m[2]) == 4 or (int(m[1]) + 1) % 100 == int(m[2]) for m in matches):
        return [pd.Index([int(m[1]) for m in matches])]
    return []


def _parts_of_years(texts: list[str]) -> list[pd.Index]:
    for part, months in (*_PARTS, (r"(?P<part>[0-9]{1,2})", 1)):
        for pattern in (_YEAR + _GAP + part, part + _GAP + _YEAR):
            matches = _match_all(pattern, texts)
            starts = [(int(m["year"]), (_part(m["part"]) - 1) * months + 1) for m in matches]
            if candidates := _month_starts(starts):
                if part.startswith("(?P<part>[0-9]") and max(m for _, m in starts) <= 4:
                    # '2001-1' to '2001-4' may be quarters.
                    candidates += _month_starts([(year, 3 * m - 2) for year, m in starts])
                return candidates
    return []


def _part(text: str) -> int:
    if text.isdigit():
        return int(text)
    return next((i for i, name in enumerate(_MONTHS, 1) if name.startswith(text)), 0)


def _month_starts(pairs: list[tuple[int, int]]) -> list[pd.Index]:
    if not pairs or not all(1 <= month <= 12 and 1000 <= year < 3000 for year, month in pairs):
        return []
    months: Array = np.array([12 * (year - 1970) + month - 1 for year, month in pairs])
    return [pd.DatetimeIndex(months.astype("datetime64[M]").astype("datetime64[s]"))]


def _weeks(texts: list[str]) -> list[pd.Index]:
    matches = _match_all(rf"{_YEAR}{_GAP}w([0-9]{{1,2}})", texts)
    return _parse([f"{m[1]} {m[2]} 1" for m in matches], "%G %V %u")


def _dates(texts: list[str]) -> list[pd.Index]:
    if matches := _match_all(_DATE, texts):
        clocks = [((m["clock"] or "0:00") + ":00").split(":")[:3] for m in matches]
        plain = [" ".join([m[1], m[2], m["year"], *c]) for m, c in zip(matches, clocks)]
        return _parse(plain, "%d %m %Y %H %M %S") + _parse(plain, "%m %d %Y %H %M %S")
    if _match_all(_SPELLED_DATE, texts):
        return _parse([text.upper() for text in texts], "mixed")
    return []


def _parse(texts: list[str], layout: str) -> list[pd.Index]:
    try:
        with recorded_warnings() as doubts:
            readings = [pd.to_datetime(texts, format=layout, utc=True)] if texts else []
    except (ValueError, OverflowError):
        return []
    return [] if doubts else readings


def _counters(texts: list[str]) -> list[pd.Index]:
    """One word and a number: 'wave 3', 'FY2001'."""
    matches = _match_all(rf"([^\W\d]+){_GAP}([0-9]+)", texts)
    if len({m[1] for m in matches}) != 1 or _may_wrap([m[2] for m in matches]):
        return []
    return [pd.Index([int(m[2]) for m in matches])]


def _may_wrap(digits: list[str]) -> bool:
    """Whether these could be two-digit years on both sides of a century, such as '99' and '00'."""
    if not all(len(text) == 2 and text.isdecimal() for text in digits):
        return False
    numbers = sorted(map(int, digits))
    return np.diff(numbers).max(initial=0) > 100 + numbers[0] - numbers[-1]
