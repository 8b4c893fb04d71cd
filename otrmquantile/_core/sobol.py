"""Quasi-random points."""

import numpy as np
from scipy.special import ndtri

from otrmquantile._core.arrays import Array

_BITS = 32  # of each coordinate, which gives as many points as a stream can count


class SobolScores:
    """Scrambled Sobol' points, as standard normal scores."""

    def __init__(self, dimension: int, rng: np.random.Generator) -> None:
        from scipy.stats import qmc  # slow to import

        if dimension > qmc.Sobol.MAXDIM:
            raise ValueError(
                f"Sobol' points go up to {qmc.Sobol.MAXDIM} inputs, got {dimension}. Use setSampling('MonteCarlo')."
            )
        self._engine = qmc.Sobol(dimension, bits=_BITS, rng=rng)

    def seek(self, position: int) -> None:
        if position < self._engine.num_generated:
            self._engine.reset()
        if position > self._engine.num_generated:
            self._engine.fast_forward(position - self._engine.num_generated)

    def draw(self, size: int) -> Array:
        # The centre of a cell of the grid is never 0, whose score is infinite.
        return ndtri(self._engine.random(size) + 2.0 ** -(_BITS + 1))
