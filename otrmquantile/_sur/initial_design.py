"""The first runs, which fill the input law before any surrogate can guide them."""

import numpy as np
from scipy.special import ndtri

from otrmquantile._core.arrays import Array
from otrmquantile._openturns.input_law import InputLaw
from otrmquantile._sur.population.levels import tail_of

_USUAL_REACH = 2.4  # the greatest normal score that a design of a few dozen runs holds unaided


def default_initial_size(dimension: int, budget: int) -> int:
    """A third of the budget, but from two to ten runs per input, and leaving half to the criterion."""
    return max(min(max(budget // 3, 2 * dimension + 2), 10 * dimension, budget // 2), 3)


def initial_design(law: InputLaw, size: int, levels: Array, rng: np.random.Generator) -> Array:
    """A Latin hypercube of low discrepancy, stretched until it reaches the rarest level."""
    from scipy.stats import qmc  # slow to import

    cube = qmc.LatinHypercube(law.dimension, optimization="random-cd" if size > 1 else None, rng=rng).random(size)
    reach = -ndtri(min(map(tail_of, levels)))
    return law.from_scores(ndtri(cube) * max(reach / _USUAL_REACH, 1))
