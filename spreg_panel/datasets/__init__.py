"""Real panels with their spatial weights, built from files that come with other packages."""

from ._munnell import munnell
from ._us_income import us_income

__all__ = ["munnell", "us_income"]
