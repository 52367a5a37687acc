"""Columns and labels in forms that mean the same under every version of pandas, and back."""

import datetime
import re
import uuid
import warnings
from collections.abc import Callable
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

State = dict[str, Any]
# pandas 2.2 renamed these frequencies, and 3.0 refuses the old names.
_UNITS = {"A": "Y", "H": "h", "T": "min", "S": "s", "L": "ms", "U": "us", "N": "ns"}
# The kinds of label that need format 4: the type, its text, and the way back.
TEXT_KINDS: dict[str, tuple[Any, Callable[[Any], str], Callable[[str], Any]]] = {
    "decimal": (Decimal, str, Decimal),
    "uuid": (uuid.UUID, str, uuid.UUID),
    "bytes": (bytes, bytes.hex, bytes.fromhex),
    "duration": (datetime.timedelta, lambda value: pd.Timedelta(value).isoformat(), pd.Timedelta),
    "span": (
        pd.Period,
        lambda value: f"{value.ordinal} {_frequency(value.freqstr)}",
        lambda text: _period(*text.split()),
    ),
}


def index_state(index: pd.Index) -> State:
    levels = [values_state(index.get_level_values(i)) for i in range(index.nlevels)]
    return {"levels": levels, "names": [scalar_state(name) for name in index.names]}


def restore_index(state: State) -> pd.Index:
    levels = [restore_values(level) for level in state["levels"]]
    names = [restore_scalar(name) for name in state["names"]]
    if len(levels) == 1:
        return levels[0].rename(names[0])
    return pd.MultiIndex.from_arrays(levels, names=names)


def values_state(values: pd.Series | pd.Index) -> State:
    dtype, array = values.dtype, values.array
    if isinstance(dtype, np.dtype) and dtype.kind != "O":
        return {"kind": "array", "values": _widened(values.to_numpy())}
    if isinstance(dtype, pd.CategoricalDtype):
        labels = values_state(dtype.categories)
        return {"kind": "category", "codes": array.codes, "of": labels, "ordered": dtype.ordered}
    if isinstance(dtype, pd.PeriodDtype):
        return {"kind": "period", "ordinals": array.asi8, "freq": _frequency(array.freqstr)}
    if isinstance(dtype, pd.DatetimeTZDtype):
        return {
            "kind": "zoned",
            "utc": np.asarray(array.tz_convert(None)),
            "zone": _zone_name(array),
        }
    codes, distinct = pd.factorize(values)
    return {"kind": "coded", "codes": codes, "of": [scalar_state(v) for v in distinct.tolist()]}


def restore_values(state: State) -> pd.Index:
    kind = state["kind"]
    if kind == "array":
        return pd.Index(_widened(state["values"]))
    if kind == "category":
        categories = restore_values(state["of"])
        return pd.Index(pd.Categorical.from_codes(state["codes"], categories, state["ordered"]))
    if kind == "period":
        dtype = _period_dtype(state["freq"])
        return pd.Index(pd.arrays.PeriodArray(state["ordinals"], dtype=dtype))
    if kind == "zoned":
        return pd.DatetimeIndex(state["utc"]).tz_localize("UTC").tz_convert(_zone(state["zone"]))
    distinct = [restore_scalar(value) for value in state["of"]]
    if (state["codes"] < 0).any():
        distinct.append(None)
    return pd.Index(distinct, tupleize_cols=False)[state["codes"]]


def scalar_state(value: object) -> object:
    """A label as a JSON value. One of a type not listed here is kept as its text."""
    if isinstance(value, np.generic):
        value = pd.Index([value])[0] if value.dtype.kind in "mM" else value.item()
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, tuple):
        return {"tuple": [scalar_state(part) for part in value]}
    if isinstance(value, pd.Interval):
        return {"interval": [scalar_state(value.left), scalar_state(value.right), value.closed]}
    if isinstance(value, datetime.date):
        return {"time" if isinstance(value, datetime.datetime) else "date": value.isoformat()}
    for kind, (known, as_text, _) in TEXT_KINDS.items():
        if isinstance(value, known):
            return {kind: as_text(value)}
    return str(value)


def restore_scalar(state: Any) -> Any:
    if not isinstance(state, dict):
        return state
    ((kind, value),) = state.items()
    if kind in TEXT_KINDS:
        return TEXT_KINDS[kind][2](value)
    if kind == "tuple":
        return tuple(restore_scalar(part) for part in value)
    if kind == "interval":
        return pd.Interval(restore_scalar(value[0]), restore_scalar(value[1]), value[2])
    return pd.Timestamp(value) if kind == "time" else datetime.date.fromisoformat(value)


def _widened(values: Any) -> Any:
    """An index takes neither half precision nor a machine's own long numbers."""
    return (
        values.astype(float)
        if values.dtype.kind == "f" and values.itemsize not in (4, 8)
        else values
    )


def _frequency(name: str, units: dict[str, str] = _UNITS) -> str:
    return re.sub(r"^([0-9]*)([A-Za-z]+)", lambda m: m[1] + units.get(m[2], m[2]), name)


def _period_dtype(name: str) -> pd.PeriodDtype:
    if name == "B":
        # Business days are deprecated as periods, but a file that has them must open.
        with warnings.catch_warnings(action="ignore", category=FutureWarning):
            return pd.PeriodDtype(name)
    try:
        return pd.PeriodDtype(_frequency(name))
    except (TypeError, ValueError):
        return pd.PeriodDtype(_frequency(name, {new: old for old, new in _UNITS.items()}))


def _period(ordinal: str, frequency: str) -> pd.Period:
    return pd.Period(ordinal=int(ordinal), freq=_period_dtype(frequency).freq)


def _zone_name(times: Any) -> str:
    """A name that gives these times their clock readings again; failing that, UTC."""
    clock, utc = times.tz_localize(None), times.tz_convert(None)
    offsets = (clock - utc)[~pd.isna(times)]
    seconds = int(offsets[0].total_seconds()) if len(offsets) else 0
    for zone in (_zone(str(times.tz)), datetime.timezone(datetime.timedelta(seconds=seconds))):
        if times.tz_convert(zone).tz_localize(None).equals(clock):
            return str(zone)
    return "UTC"


def _zone(text: str) -> Any:
    """Older files have the text of a dateutil or pytz object. An unknown zone gives UTC, in which
    the instants stay right."""
    if offset := re.fullmatch(r"(tzoffset|pytz.FixedOffset)\((?:.*, )?(-?[0-9]+)\)", text):
        seconds = int(offset[2]) * (1 if offset[1] == "tzoffset" else 60)
        return datetime.timezone(datetime.timedelta(seconds=seconds))
    name = re.sub(r"^tzfile\('(?:.*zoneinfo[/\\]+)?(.*)'\)$", r"\1", text)
    try:
        return pd.DatetimeTZDtype(tz=name).tz if "(" not in name else datetime.UTC
    except (KeyError, TypeError, ValueError):
        return datetime.UTC
