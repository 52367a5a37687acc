"""Tests and measures of cross-sectional dependence in panel data."""

from ._dependence import cd_exponent, pesaran_cd

__all__ = ["cd_exponent", "pesaran_cd"]
