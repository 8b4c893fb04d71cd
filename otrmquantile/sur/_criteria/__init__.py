"""The criteria that choose the next run, by name."""

from ._base import Criterion
from ._linearized import Linearized
from ._probability import Probability
from ._simulation import Simulation
from ._variance import Variance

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
