"""Maps and charts of results. They need matplotlib; each takes and returns its Axes."""

from ._charts import entity_coefficients, entity_map, impulse_responses, moran_scatter
from ._estimates import coefficients, sensitivity

__all__ = [
    "coefficients",
    "entity_coefficients",
    "entity_map",
    "impulse_responses",
    "moran_scatter",
    "sensitivity",
]
