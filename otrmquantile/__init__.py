"""Quantiles for OpenTURNS, when the runs are too large to store or too few to sample."""

from inspect import isfunction as _isfunction

from otrmquantile import dask as dask  # not in __all__, where it would hide Dask itself
from otrmquantile._campaign.evaluation import FailedRunWarning
from otrmquantile._core.version import __version__ as __version__
from otrmquantile._intake.run_file import RunFile
from otrmquantile._streaming.algorithm import QuantileSimulationAlgorithm
from otrmquantile._streaming.estimator import IterativeQuantile
from otrmquantile._streaming.geometric_estimator import IterativeGeometricQuantile
from otrmquantile._streaming.order import StreamOrderWarning
from otrmquantile._streaming.result import QuantileSimulationResult
from otrmquantile._streaming.robbins_monro.scheme import RobbinsMonroScheme
from otrmquantile._streaming.weights import WeightWarning
from otrmquantile._sur.algorithm import SURPercentileAlgorithm
from otrmquantile._sur.basics.warning import SurrogateWarning
from otrmquantile._sur.result import SURPercentileResult
from otrmquantile._sur.scenario_algorithm import SURScenarioAlgorithm
from otrmquantile._sur.scenario_result import SURScenarioResult

__all__ = [
    "FailedRunWarning",
    "IterativeGeometricQuantile",
    "IterativeQuantile",
    "QuantileSimulationAlgorithm",
    "QuantileSimulationResult",
    "RobbinsMonroScheme",
    "RunFile",
    "SURPercentileAlgorithm",
    "SURPercentileResult",
    "SURScenarioAlgorithm",
    "SURScenarioResult",
    "StreamOrderWarning",
    "SurrogateWarning",
    "WeightWarning",
]


def _adopt(public: type) -> None:
    """Pickles, tracebacks and the manual then name a class where users find it, wherever its code lies."""
    for member in (public, *filter(_isfunction, vars(public).values())):
        member.__module__ = __name__


for _name in __all__:
    _adopt(globals()[_name])
