"""Tests for cross-sectional dependence, and for choosing a model."""

from ._dependence import cd_exponent, pesaran_cd
from ._hausman import hausman
from ._lagrange import bsk_tests, lm_tests
from ._likelihood_ratio import lr_test
from ._moran import moran
from ._serial_lagrange import bsjk_tests

__all__ = [
    "bsjk_tests",
    "bsk_tests",
    "cd_exponent",
    "hausman",
    "lm_tests",
    "lr_test",
    "moran",
    "pesaran_cd",
]
