"""Take tables of other libraries as pandas frames."""

from typing import Any

import pandas as pd


def as_pandas(table: Any) -> Any:
    """A polars or Arrow table or column as one of pandas. Anything else stays as it is."""
    library = type(table).__module__.partition(".")[0]
    if library == "polars" and hasattr(table, "collect"):
        table = table.collect()
    if library not in ("polars", "pyarrow") or not hasattr(table, "to_pandas"):
        return table
    try:
        return table.to_pandas()
    except ImportError:
        # polars converts by way of pyarrow, which may not be installed.
        if not hasattr(table, "columns"):
            return pd.Series(table.to_list(), name=table.name)
        return pd.DataFrame(table.to_dict(as_series=False))
