"""Match two lists of ids by value, never by position."""

import re
import unicodedata
from collections.abc import Hashable
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ..._typing import Array

_WHOLE_NUMBER = re.compile(r"([+-]?[0-9]+)(\.0*)?")


def canonical(label: object) -> int | str:
    """The form shared by ids that differ only in type, leading zeros, case or spacing.

    An underscore counts as a space, since files of weights cannot hold spaces in an id.
    """
    if isinstance(label, bytes):
        label = label.decode(errors="replace")
    if isinstance(label, str):
        words = unicodedata.normalize("NFC", label).replace("_", " ").split()
        text = " ".join(words).lstrip("\ufeff").casefold()
        whole = _WHOLE_NUMBER.fullmatch(text)
        return int(whole[1]) if whole else text
    if isinstance(label, Real | Decimal):
        number: Any = label
        return int(number) if float(number).is_integer() else str(label)
    return str(label).casefold()


def as_index(labels: Any) -> pd.Index:
    """Labels as an index with a plain NumPy dtype, whatever held them."""
    if str(getattr(labels, "dtype", "")) == "int64":
        return pd.Index(np.array(labels))
    values = labels.tolist() if hasattr(labels, "tolist") else list(labels)
    if values and isinstance(values[0], np.float16):
        values = list(map(float, values))
    return pd.Index(values, tupleize_cols=False)


def code_integers(values: pd.Series) -> tuple[Array, pd.Index] | None:
    """Codes into the sorted values, without hashing, if they are integers in a narrow range."""
    if not isinstance(values.dtype, np.dtype) or values.dtype.kind != "i":
        return None
    numbers = values.to_numpy(dtype=np.int64)
    low = int(numbers.min())
    if (width := int(numbers.max()) - low + 1) > 4 * len(numbers):
        return None
    offsets, seen = numbers - low, np.zeros(width, dtype=bool)
    seen[offsets] = True
    codes = offsets if seen.all() else (np.cumsum(seen) - 1)[offsets]
    return codes, pd.Index(np.flatnonzero(seen) + low)


def whole_numbers(labels: pd.Index) -> Array | None:
    """The labels as integers, if that is what all of them are in some form."""
    if labels.dtype.kind == "i":
        return labels.to_numpy()
    numbers = np.array([canonical(label) for label in labels])
    return numbers if numbers.dtype.kind == "i" else None


def is_numbering(labels: pd.Index, in_order: bool = True) -> bool:
    """Whether they only count, from 0 or from 1."""
    if (numbers := whole_numbers(labels)) is None:
        return False
    numbers = numbers if in_order else np.sort(numbers)
    return bool(numbers[0] in (0, 1) and (np.diff(numbers) == 1).all())


def lookalikes(labels: pd.Index) -> list[Hashable]:
    """The labels that share their canonical form with another, each beside its twin."""
    groups: dict[int | str, list[Hashable]] = {}
    for label in labels:
        groups.setdefault(canonical(label), []).append(label)
    return [label for group in groups.values() if len(group) > 1 for label in group]


def locate(wanted: pd.Index, known: pd.Index) -> Array:
    """Position in `known` of each label in `wanted`; -1 without a one-to-one match.

    Both hold distinct labels. Exact matches win if they account for every wanted label.
    """
    exact = known.get_indexer(wanted)
    if exact.min(initial=0) >= 0 and np.bincount(exact).max(initial=0) <= 1:
        return exact
    wanted_keys = pd.Index([canonical(label) for label in wanted], dtype=object)
    known_keys = pd.Index([canonical(label) for label in known], dtype=object)
    clear = np.flatnonzero(~known_keys.duplicated(keep=False))
    loose = np.append(clear, -1)[known_keys[clear].get_indexer(wanted_keys)]
    loose[wanted_keys.duplicated(keep=False)] = -1
    return np.where(exact >= 0, exact, loose)


def sort_order(labels: pd.Index) -> Array:
    """The permutation that sorts labels, also when they mix types."""
    try:
        return labels.argsort()
    except TypeError:
        return labels.map(str).argsort()
