"""Quantiles for OpenTURNS, when the runs are too large to store or too few to sample."""

from . import dask as dask  # not in __all__, where it would hide Dask itself
from ._common.evaluation import FailedRunWarning
from .streaming._algorithm import QuantileSimulationAlgorithm
from .streaming._estimator import IterativeQuantile
from .streaming._order import StreamOrderWarning
from .streaming._result import QuantileSimulationResult
from .streaming._scheme import RobbinsMonroScheme
from .sur._algorithm import SURPercentileAlgorithm
from .sur._findings import SurrogateWarning
from .sur._result import SURPercentileResult

__version__ = "0.1.0"

__all__ = [
    "FailedRunWarning",
    "IterativeQuantile",
    "QuantileSimulationAlgorithm",
    "QuantileSimulationResult",
    "RobbinsMonroScheme",
    "SURPercentileAlgorithm",
    "SURPercentileResult",
    "StreamOrderWarning",
    "SurrogateWarning",
]
