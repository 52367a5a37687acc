"""Real panels with their spatial weights, built from files that come with libpysal."""

from ._us_income import us_income

__all__ = ["us_income"]
