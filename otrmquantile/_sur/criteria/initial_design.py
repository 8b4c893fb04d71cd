"""The first runs, which fill the input law before any surrogate can guide them."""

from contextlib import suppress

import numpy as np
from scipy.special import ndtri

from otrmquantile._core.arrays import Array
from otrmquantile._sur.population.levels import tail_of
from otrmquantile._sur.population.scenarios import Scenarios

_USUAL_REACH = 2.4  # the greatest normal score that a design of a few dozen runs holds unaided
_TRIES_PER_SWAP = 15  # by then, no swap of two runs along one axis is left that would help


def least_useful_size(dimension: int) -> int:
    """Twice the runs that a plane takes."""
    return 2 * dimension + 2


def default_initial_size(dimension: int, budget: int) -> int:
    """A third of the budget, but from two to ten runs per input, and leaving half to the criterion."""
    return max(min(max(budget // 3, least_useful_size(dimension)), 10 * dimension, budget // 2), 3)


def initial_design(scenarios: Scenarios, size: int, levels: Array, rng: np.random.Generator) -> Array:
    """A Latin hypercube of low discrepancy, stretched until it reaches the rarest level.

    With several laws, it has one more axis, along which they take turns.
    """
    axes = scenarios.inputs + 1 if len(scenarios) > 1 else scenarios.inputs
    cube = _latin_hypercube(size, axes, rng)
    if len(scenarios) > 1:
        cube = cube[np.argsort(cube[:, -1]), :-1]
    reach = -ndtri(min(map(tail_of, levels)))
    return scenarios.from_scores(ndtri(cube) * max(reach / _USUAL_REACH, 1))


def _latin_hypercube(size: int, axes: int, rng: np.random.Generator) -> Array:
    """SciPy's, whose random swaps lower the discrepancy."""
    from scipy.stats import qmc  # slow to import

    engine = qmc.LatinHypercube(axes, optimization="random-cd", rng=rng)
    # It may take the rounding of a swap that changes nothing for a gain, and go on for a second on three points.
    with suppress(AttributeError, KeyError):  # the limit is no public argument
        options = engine.optimization_method.keywords
        options["n_iters"] = min(options["n_iters"], _TRIES_PER_SWAP * axes * size**2)
    return np.asarray(engine.random(size))
