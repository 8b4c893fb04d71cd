"""The criteria that choose the next run, by name."""

from otrmquantile._sur.criteria.base import Criterion
from otrmquantile._sur.criteria.linearized import Linearized
from otrmquantile._sur.criteria.probability import Probability
from otrmquantile._sur.criteria.simulation import Simulation
from otrmquantile._sur.criteria.variance import Variance

# A name with several criteria gives each an equal share of the steps. With none, runs are drawn from the input law.
CRITERIA: dict[str, tuple[type[Criterion], ...]] = {
    "linearized": (Linearized,),
    "variance": (Variance,),
    "probability": (Probability,),
    "hybrid": (Probability, Variance),
    "simulation": (Simulation,),
    "random": (),
}


def criterion_at(name: str, progress: float) -> type[Criterion] | None:
    stages = CRITERIA[name]
    return stages[min(int(progress * len(stages)), len(stages) - 1)] if stages else None
