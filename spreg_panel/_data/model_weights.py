"""Which weights a model with a coefficient per matrix uses, by ``spatial=`` and ``w_error=``."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from .._errors import WeightsError, check_choice
from .._processes.filters import Weights
from .._processes.process import Specification
from .._typing import WeightsLike
from .panel import Panel
from .weights.network import Network, as_operators

INTERCHANGEABLE = (
    "Without regressors, a spatial lag and a spatial error on the same weights cannot be told "
    'apart. Add a regressor, give w_error=, or use spatial="lag".'
)


def needs_weights(spatial: str, w_error: WeightsLike, choices: Sequence[str]) -> bool:
    """Check the two options, and say whether they need `w`."""
    check_choice("spatial", spatial, choices)
    if w_error is not None and spatial not in ("error", "both"):
        raise ValueError('w_error needs spatial="error" or spatial="both".')
    return spatial in ("lag", "both") or (spatial == "error" and w_error is None)


@dataclass(frozen=True)
class ModelWeights:
    """The named weights of the response's lags and of the disturbances'."""

    lags: dict[str, Network]
    errors: dict[str, Network]
    n: int

    @classmethod
    def of(cls, panel: Panel, spatial: str) -> "ModelWeights":
        lags = panel.networks if spatial in ("lag", "both") else {}
        errors = (panel.error_networks or panel.networks) if spatial in ("error", "both") else {}
        return cls(lags, errors, len(panel.entities))

    @property
    def names(self) -> list[str]:
        stems = ("spatial_lag", self.lags), ("spatial_error", self.errors)
        return [f"{stem}[{name}]" if len(of) > 1 else stem for stem, of in stems for name in of]

    def require_fixed(self, model: str, instead: str = "SpatialFixedEffects") -> None:
        if not all(net.is_fixed for net in [*self.lags.values(), *self.errors.values()]):
            raise WeightsError(
                f"{model} needs weights that stay the same over time. Give one matrix, or use "
                f"{instead}."
            )

    def specification(
        self, n_periods: int, ma: int = 0, exponential: bool = False, ar: int = 0
    ) -> Specification:
        lag = Weights(as_operators(list(self.lags.values())), self.n, exponential)
        error = Weights(as_operators(list(self.errors.values())), self.n, exponential)
        return Specification(lag, error, ma, n_periods, ar)

    def during(self, period: int) -> "ModelWeights":
        span = slice(period, period + 1)
        lags = {name: network.during(span) for name, network in self.lags.items()}
        errors = {name: network.during(span) for name, network in self.errors.items()}
        return ModelWeights(lags, errors, self.n)

    def range_notes(self, specifications: Iterable[Specification]) -> list[str]:
        """The range that is admissible under all the `specifications`, for a summary."""
        if not self.names:
            return []
        filters = [(each.lag, each.error) for each in specifications]
        limits = np.array([np.vstack([a.stated_limits, b.stated_limits]) for a, b in filters])
        at_least = ", at least" * any(each.has_costly_limits for each in filters[0])
        lows, highs = limits[:, :, 0].max(axis=0), limits[:, :, 1].min(axis=0)
        ranges = [f"{name} ({a:.4g}, {b:.4g})" for name, a, b in zip(self.names, lows, highs)]
        several = max(len(self.lags), len(self.errors)) > 1
        return [f"Admissible range{at_least}{', each on its own' * several}: {', '.join(ranges)}."]


def unstable_lag_message(where: str = "") -> str:
    return (
        f"The spatial lag is outside its admissible range{where}, which instrumental variables do "
        "not impose. The instruments may be weak, or the model wrong."
    )
