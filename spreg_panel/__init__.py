"""Spatial panel econometrics, as a statsmodels extension.

The names in ``__all__`` are the interface. Modules that start with an underscore are private.
"""

from . import _old_pickles as _old_pickles
from . import datasets, diagnostics, plots, simulate, weights
from ._base.saving.archive import load
from ._data.defactor import defactor
from ._data.weights.link_tuning import tune_predicted_network
from ._data.weights.predicted_network import predicted_network
from ._data.weights.reading import TimeVarying
from ._errors import (
    EstimationWarning,
    IdentificationError,
    PanelDataError,
    PanelWarning,
    ProblemSizeError,
    WeightsError,
)
from ._inference.bootstrap import BootstrapResults
from ._inference.hypothesis import HypothesisTest, HypothesisTests
from ._models.dynamic.model import DynamicSpatialPanel
from ._models.dynamic.results import DynamicSpatialPanelResults
from ._models.fixed_effects.model import SpatialFixedEffects
from ._models.fixed_effects.results import SpatialFixedEffectsResults
from ._models.gs2sls.model import GS2SLS
from ._models.gs2sls.results import GS2SLSResults
from ._models.hsar.model import HSAR
from ._models.hsar.results import HSARResults
from ._models.network_gmm.model import NetworkGMM
from ._models.network_gmm.results import NetworkGMMResults
from ._models.panel_var.lag_order import LagSelection
from ._models.panel_var.model import SpatialPanelVAR
from ._models.panel_var.responses import ImpulseResponses, VarianceDecomposition
from ._models.panel_var.results import SpatialPanelVARResults
from ._models.random_effects.model import SpatialRandomEffects
from ._models.random_effects.results import SpatialRandomEffectsResults
from ._models.spatial_iv.model import SpatialIV
from ._models.spatial_iv.results import SpatialIVResults
from ._monte_carlo import MonteCarloResults, monte_carlo
from ._progress import progress
from ._report.compare import compare
from ._report.comparison import Comparison
from ._report.estimates import Estimates
from ._report.intervals import Prediction

__version__ = "0.1.0"

__all__ = [
    "GS2SLS",
    "HSAR",
    "BootstrapResults",
    "Comparison",
    "DynamicSpatialPanel",
    "DynamicSpatialPanelResults",
    "Estimates",
    "EstimationWarning",
    "GS2SLSResults",
    "HSARResults",
    "HypothesisTest",
    "HypothesisTests",
    "IdentificationError",
    "ImpulseResponses",
    "LagSelection",
    "MonteCarloResults",
    "NetworkGMM",
    "NetworkGMMResults",
    "PanelDataError",
    "PanelWarning",
    "Prediction",
    "ProblemSizeError",
    "SpatialFixedEffects",
    "SpatialFixedEffectsResults",
    "SpatialIV",
    "SpatialIVResults",
    "SpatialPanelVAR",
    "SpatialPanelVARResults",
    "SpatialRandomEffects",
    "SpatialRandomEffectsResults",
    "TimeVarying",
    "VarianceDecomposition",
    "WeightsError",
    "compare",
    "datasets",
    "defactor",
    "diagnostics",
    "load",
    "monte_carlo",
    "plots",
    "predicted_network",
    "progress",
    "simulate",
    "tune_predicted_network",
    "weights",
]
