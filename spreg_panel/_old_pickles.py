"""Let `pickle` find public classes under the private addresses that earlier releases wrote."""

import sys

from ._report import statsmodels_summaries, tables

_MODULES = ["_panel", "_panel.weights_input", "_panel_var", "_panel_var.lag_order"]
_MODULES += [
    "_panel_var.responses",
    "_report.bootstrap",
    "_report.hypothesis",
    "_report.prediction",
]

sys.modules.update({f"{__package__}.{name}": sys.modules[__package__] for name in _MODULES})
vars(tables)["_Summary"] = vars(statsmodels_summaries)["_Summary"]
