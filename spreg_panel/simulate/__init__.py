"""The simulation designs of the papers, for `spreg_panel.monte_carlo` or on their own."""

from ._dynamic import dynamic
from ._error_components import cross_sections, random_effects
from ._fixed_effects import fixed_effects
from ._hsar import hsar
from ._network import network
from ._panel_var import panel_var
from ._sample import Sample

__all__ = [
    "Sample",
    "cross_sections",
    "dynamic",
    "fixed_effects",
    "hsar",
    "network",
    "panel_var",
    "random_effects",
]
