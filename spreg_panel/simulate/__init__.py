"""The simulation designs of the papers, for `spreg_panel.monte_carlo` or on their own."""

from ._fixed_effects import fixed_effects
from ._hsar import hsar
from ._sample import Sample

__all__ = ["Sample", "fixed_effects", "hsar"]
