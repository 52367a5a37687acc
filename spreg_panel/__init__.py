"""Spatial panel econometrics, as a statsmodels extension.

The names in ``__all__`` are the interface. Modules that start with an underscore are private.
"""

from . import datasets, diagnostics, plots, simulate
from ._base.saving import load
from ._compare import compare
from ._defactor import defactor
from ._dynamic.model import DynamicSpatialPanel
from ._dynamic.results import DynamicSpatialPanelResults
from ._errors import (
    EstimationWarning,
    IdentificationError,
    PanelDataError,
    PanelWarning,
    ProblemSizeError,
    WeightsError,
)
from ._fixed_effects.model import SpatialFixedEffects
from ._fixed_effects.results import SpatialFixedEffectsResults
from ._gs2sls.model import GS2SLS
from ._gs2sls.results import GS2SLSResults
from ._hsar.model import HSAR
from ._hsar.results import HSARResults
from ._monte_carlo import MonteCarloResults, monte_carlo
from ._network_gmm.model import NetworkGMM
from ._network_gmm.results import NetworkGMMResults
from ._panel.predicted_network import predicted_network
from ._panel.weights_input import TimeVarying
from ._panel_var.lag_order import LagSelection
from ._panel_var.model import SpatialPanelVAR
from ._panel_var.responses import ImpulseResponses, VarianceDecomposition
from ._panel_var.results import SpatialPanelVARResults
from ._progress import progress
from ._random_effects.model import SpatialRandomEffects
from ._random_effects.results import SpatialRandomEffectsResults
from ._report.bootstrap import BootstrapResults
from ._report.comparison import Comparison
from ._report.estimates import Estimates
from ._report.hypothesis import HypothesisTest, HypothesisTests
from ._report.prediction import Prediction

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
]
