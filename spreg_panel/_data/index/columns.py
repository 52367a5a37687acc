"""Turn a data column into numbers or categories, without guessing."""

import re
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ..._errors import PanelDataError, quoted
from ..._typing import Array
from .ids import as_index, sort_order

_POINT_DECIMAL = re.compile(r"[+-]?(?:(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[+-]?[0-9]+)?|inf)", re.I)
_COMMA_DECIMAL = re.compile(r"[+-]?[0-9]+(?:,[0-9]+)?(?:e[+-]?[0-9]+)?", re.I)
_COULD_BE_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_PADDED_CODE = re.compile(r"0[0-9]+")
_LOOKS_NUMERIC = re.compile(r"[\s(<>+\-$€£¥]*[.,]?[0-9][0-9\s.,'\u2019]*[\s)%$€£¥*]*")


def _grouped(thousands: str, decimal: str) -> tuple[re.Pattern[str], dict[int, Any]]:
    """The pattern of a notation, and what translates it into Python's."""
    whole = rf"(?:[1-9][0-9]{{0,2}}(?:[{thousands}][0-9]{{3}})+|[0-9]+)"
    table = dict.fromkeys(map(ord, thousands)) | {ord(decimal): "."}
    return re.compile(rf"[+-]?{whole}(?:[{decimal}][0-9]+)?"), table


_SPACES = " \u00a0\u2009\u202f'\u2019"
_NOTATIONS = [
    (_POINT_DECIMAL, {}),
    (_COMMA_DECIMAL, {ord(","): "."}),
    *(_grouped(*marks) for marks in ((",", "."), (".", ","), (_SPACES, "."), (_SPACES, ","))),
]


def is_blank(values: pd.Series) -> Array:
    """Missing values, and text with nothing but spaces."""
    if values.dtype.kind in "iufbmM":
        return values.isna().to_numpy()
    codes, distinct = pd.factorize(values)
    blank = [isinstance(value, str) and not value.strip() for value in distinct.tolist()]
    return np.array([*blank, True])[codes]


def read_column(values: pd.Series, name: str, in_formula: bool = True) -> Array | pd.Categorical:
    """Floats where the column holds numbers in any form, otherwise booleans or categories.

    Errors suggest ``C(name)`` only for a column `in_formula`.
    """
    dtype = values.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        return as_categories(values)
    if dtype.kind in "iuf":
        return values.to_numpy(dtype=float, na_value=np.nan)
    if dtype.kind == "b" and not values.hasnans:
        return values.to_numpy(dtype=bool)
    if dtype.kind in "cmM" or isinstance(dtype, pd.PeriodDtype):
        raise PanelDataError(
            f"Column {name!r} holds {dtype} values, not real numbers. Convert it to a number"
            + (f", or write C({name}) for dummies." if in_formula else ".")
        )
    codes, distinct = pd.factorize(values.mask(is_blank(values)))
    numbers = _as_numbers(distinct.tolist(), name, in_formula)
    return as_categories(values) if numbers is None else np.append(numbers, np.nan)[codes]


def numeric_column(values: pd.Series, name: str) -> Array:
    column = read_column(values, name, in_formula=False)
    if isinstance(column, pd.Categorical):
        raise PanelDataError(
            f"Column {name!r} must hold numbers, but holds {quoted(column.categories)}."
        )
    return column.astype(float)


def as_categories(values: Any) -> pd.Categorical:
    """Categories in their declared order, or else sorted. Blank text is missing."""
    series = pd.Series(values)
    if isinstance(series.dtype, pd.CategoricalDtype):
        return series.array
    series = series.astype(float) if series.dtype == np.float16 else series
    blank = is_blank(series)
    codes = np.full(len(series), -1)
    codes[~blank], distinct = pd.factorize(series[~blank])
    labels = as_index(distinct)
    order = sort_order(labels)
    return pd.Categorical.from_codes(np.append(np.argsort(order), -1)[codes], labels[order])


def _as_numbers(distinct: list[Any], name: str, in_formula: bool) -> Array | None:
    """The values as floats; None if they are plainly labels; an error for anything between."""
    if any(isinstance(value, bool | np.bool_) for value in distinct):
        return None
    numbers = {i: float(v) for i, v in enumerate(distinct) if isinstance(v, Real | Decimal)}
    others = {i: str(value) for i, value in enumerate(distinct) if i not in numbers}
    texts = {i: text.strip().replace("\u2212", "-") for i, text in others.items()}
    words = list(texts.values())
    remedy = f" If the values are labels, write C({name})." * in_formula
    if padded := [word for word in words if _PADDED_CODE.fullmatch(word)]:
        raise PanelDataError(
            f"Column {name!r} holds text with leading zeros ({quoted(padded)}), which may be codes "
            f"or numbers. Convert it with pd.to_numeric.{remedy}"
        )
    marked = [word for word in words if "," in word or "." in word]
    ambiguous = marked if all(map(_COULD_BE_THOUSANDS.fullmatch, marked)) else []
    # Digits in groups, with no decimal mark anywhere, may be codes.
    for pattern, table in _NOTATIONS[: None if marked else 1] if not ambiguous else []:
        if all(map(pattern.fullmatch, words)):
            numbers.update({i: float(text.translate(table)) for i, text in texts.items()})
            return np.array([numbers[i] for i in range(len(distinct))])
    if numbers or any(_LOOKS_NUMERIC.fullmatch(w) or _POINT_DECIMAL.fullmatch(w) for w in words):
        unclear = [word for word in words if not _POINT_DECIMAL.fullmatch(word)] or ambiguous
        unclear.sort(key=lambda word: bool(_COMMA_DECIMAL.fullmatch(word)))
        raise PanelDataError(
            f"Column {name!r} holds numbers as text, and these cannot be read with certainty: "
            f"{quoted(unclear)}. Read the file with decimal=, thousands= and na_values= to suit "
            f"it, or convert the column with pd.to_numeric.{remedy}"
        )
    return None
