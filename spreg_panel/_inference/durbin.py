"""The restrictions that reduce a spatial Durbin model to a simpler one (Elhorst, 2010)."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._data.lag_operators import split_operators
from .._data.model_weights import ModelWeights
from .._data.panel import Panel
from .._errors import IdentificationError
from .._numerics.dense import TOLERANCE
from .._typing import Array


class Restriction(NamedTuple):
    """params[zero] + params[first] * params[second] = 0; without the two, params[zero] = 0."""

    zero: int
    product: tuple[int, int] | None = None

    def linearised(self, params: Array) -> tuple[Array, float]:
        """R and q, such that R @ params - q is its value and R its gradient."""
        gradient, target = np.zeros(len(params)), 0.0
        gradient[self.zero] = 1.0
        if self.product is not None:
            first, second = self.product
            gradient[[first, second]] = params[[second, first]]
            target = params[first] * params[second]
        return gradient, target


@dataclass(frozen=True)
class DurbinModel:
    """Parameters are ordered slopes, spatial lags, spatial errors."""

    panel: Panel
    weights: ModelWeights
    is_exponential: bool

    def restrictions(self) -> dict[str, tuple[str, list[Restriction]]]:
        """By the simpler model: its null hypothesis in words, and the restrictions."""
        panel, k = self.panel, len(self.panel.x_names)
        terms = [t for t in panel.terms if t.reads and not panel.is_entity_mean(t)]
        spatial = [t for t in terms if any(read.network for read in t.reads)]
        own, thetas = (
            [
                Restriction(j)
                for t in spatial
                if bool(t.lags_of(panel.response)) == is_own
                for j in range(t.start, t.stop)
            ]
            for is_own in (True, False)
        )
        count = len(self.weights.lags)
        lags = [Restriction(k + j) for j in range(count)]
        errors = [Restriction(k + count + j) for j in range(len(self.weights.errors))]
        if not thetas or not (lags or errors):
            raise IdentificationError(
                "This is not a Durbin model, which has spatial lags of the regressors and a "
                "spatial lag or error. Fit it with durbin=True."
            )
        no_thetas = "the regressors' spatial lags are zero"
        tests = {}
        if lags:
            tests["lag"] = no_thetas + ", as is the spatial error" * bool(errors), thetas + errors
        if errors:
            tests["error"] = no_thetas + ", as is the response's" * bool(lags), thetas + own + lags
        elif (factor := self._common_factor()) is not None:
            tests["error"] = "slag(x) = -spatial_lag * x for each regressor", factor
        tests["slx"] = "only the regressors have spatial lags", lags + errors + own
        return tests

    def _common_factor(self) -> list[Restriction] | None:
        """None if the error model is no special case of this one."""
        panel, networks = self.panel, self.weights.lags
        if self.is_exponential or not all(network.is_fixed for network in networks.values()):
            return None
        columns = {}
        for term in (t for t in panel.terms if t.reads and not panel.is_entity_mean(t)):
            variable, through, over_time = split_operators(term, panel.y_name)
            for j in range(term.start, term.stop):
                suffix = panel.x_names[j].removeprefix(term.name)
                suffix = suffix if suffix != panel.x_names[j] else str(j - term.start)
                columns[variable, suffix, tuple(over_time), through] = j
        restrictions = []
        for (*plain, through), j in columns.items():
            if (through and (*plain, ()) not in columns) or len(through) > 1:
                restrictions.append(Restriction(j))
            for position, name in enumerate([] if through else networks, len(panel.x_names)):
                if (lagged := columns.get((*plain, (name,)))) is not None:  # type: ignore[arg-type]
                    restrictions.append(Restriction(lagged, (position, j)))
                elif not self._is_redundant(networks[name].lag(panel.x[:, :, j])):
                    return None
        return restrictions

    def _is_redundant(self, lagged: Array) -> bool:
        present = self.panel.present
        x = self.panel.x[present] - self.panel.x[present].mean(axis=0)
        x, target = x / np.maximum(np.linalg.norm(x, axis=0), 1e-300), lagged[present]
        centred = target - target.mean()
        left = centred - x @ np.linalg.lstsq(x, centred, rcond=None)[0]
        return bool(np.linalg.norm(left) <= 100 * TOLERANCE * np.linalg.norm(target))
