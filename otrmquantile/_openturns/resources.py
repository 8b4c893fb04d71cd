"""The entries of the user's ResourceMap that would crash a fit, or alter it."""

from collections.abc import Iterator
from contextlib import contextmanager

import openturns as ot

_NEEDED: dict[str, str | bool | float] = {
    "CovarianceModel-DefaultNuggetFactor": 1e-12,
    "GaussianProcessFitter-KeepCovariance": True,
    "GaussianProcessFitter-LinearAlgebra": "LAPACK",
    "GaussianProcessFitter-OptimizeParameters": True,
    "GaussianProcessFitter-UnbiasedVariance": True,
    "GaussianProcessFitter-UseAnalyticalAmplitudeEstimate": True,
    "GaussianProcessFitter-DefaultOptimizationAlgorithm": "Cobyla",
}
_TYPES = {str: "String", bool: "Bool", float: "Scalar"}


@contextmanager
def usual_resources() -> Iterator[None]:
    """Those that differ are put back when the block ends."""
    theirs = {key: _get(key) for key in _NEEDED if ot.ResourceMap.HasKey(key) and _get(key) != _NEEDED[key]}
    try:
        for key in theirs:
            _set(key, _NEEDED[key])
        yield
    finally:
        for key, value in theirs.items():
            _set(key, value)


def _get(key: str) -> str | bool | float:
    return getattr(ot.ResourceMap, f"GetAs{_TYPES[type(_NEEDED[key])]}")(key)


def _set(key: str, value: str | bool | float) -> None:
    getattr(ot.ResourceMap, f"SetAs{_TYPES[type(value)]}")(key, value)
