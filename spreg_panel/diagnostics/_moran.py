"""Moran's I of a variable, period by period."""

from collections.abc import Hashable
from typing import Literal

import numpy as np
import pandas as pd

from .._data.index.frames import as_pandas
from .._data.index.layout import lay_out
from .._data.index.variables import variable_grid
from .._data.weights.network import add_networks, align_networks
from .._errors import PanelWarning, check_choice, first_few, warn
from .._inference.cross_dependence import morans_i
from .._inference.hypothesis import two_sided
from .._typing import Array, IdsLike, Matrix, Standardize, WeightsLike


def moran(
    data: pd.DataFrame,
    variable: Hashable,
    w: WeightsLike,
    *,
    entity: Hashable = None,
    time: Hashable = None,
    w_ids: IdsLike = None,
    standardize: Standardize = None,
    assumption: Literal["randomization", "normality"] = "randomization",
) -> pd.DataFrame:
    """Moran's I of a variable in each period, with Cliff and Ord's (1981) two-sided test.

    For a fit's residuals, use its ``test_moran``, which allows for the estimated parameters.

    Parameters
    ----------
    data, w, entity, time, w_ids, standardize
        As in a model's ``from_formula``. esda standardises by rows unless told not to; here that
        takes ``standardize="row"``. An entity without a value leaves that period's network.
    variable : str
        A numeric column.
    assumption : {"randomization", "normality"}
        For the variance: any distribution, as esda's ``z_rand``; or the normal, as its ``z_norm``.

    Returns
    -------
    pandas.DataFrame
        By period: ``I``, ``expected``, ``z`` and ``pvalue``.

    Examples
    --------
    >>> import spreg_panel as sp
    >>> data, w = sp.datasets.us_income()
    >>> table = sp.diagnostics.moran(data, "income", w, entity="state", time="year")
    >>> table.loc[2009].round(2).to_dict()
    {'I': 0.43, 'expected': -0.02, 'z': 4.68, 'pvalue': 0.0}
    """
    check_choice("assumption", assumption, ("randomization", "normality"))
    data = as_pandas(data)
    layout = lay_out(data, entity, time, cross_section=True)
    values, periods = variable_grid(data, layout, variable, complete=False), layout.periods.labels
    seen = ~np.isnan(values)
    if not seen.all():
        warn(
            f"{variable!r} has no value at {layout.cells(~seen)}, which are left out.", PanelWarning
        )
    networks = align_networks(w, w_ids, standardize, layout).values()
    network = add_networks([each.among(seen) for each in networks])
    rows = []
    for row, position in zip(values, network.matrix_of):
        statistic, expected = morans_i(row, network.matrices[position])
        known = row[~np.isnan(row)]
        variance = np.nan
        if not np.isnan(statistic) and len(known) > 3:
            variance = _second_moment(known, network.matrices[position], assumption) - expected**2
        rows.append(
            (
                statistic,
                expected,
                (statistic - expected) / np.sqrt(variance) if variance > 1e-15 else np.nan,
            )
        )
    table = pd.DataFrame(rows, periods, ["I", "expected", "z"])
    if (undefined := table["z"].isna().to_numpy()).any():
        warn(
            f"There is no test for {first_few(periods[undefined])}: {variable!r} is the same for "
            "all entities, too few have a value, or all are linked alike.",
            PanelWarning,
        )
    return table.assign(pvalue=two_sided(table["z"], None))


def _second_moment(values: Array, matrix: Matrix, assumption: str) -> float:
    n, both = float(len(values)), matrix + matrix.T
    s0, s1, s2 = matrix.sum(), (both.data**2).sum() / 2, (both.sum(axis=1) ** 2).sum()
    if assumption == "normality":
        return float((n**2 * s1 - n * s2 + 3 * s0**2) / ((n**2 - 1) * s0**2))
    z = (values - values.mean()) / values.std()
    first = n * ((n**2 - 3 * n + 3) * s1 - n * s2 + 3 * s0**2)
    second = (z**4).mean() * ((n**2 - n) * s1 - 2 * n * s2 + 6 * s0**2)
    return float((first - second) / ((n - 1) * (n - 2) * (n - 3) * s0**2))
