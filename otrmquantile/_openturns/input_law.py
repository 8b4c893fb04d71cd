"""The law of a model's inputs, and random numbers that follow OpenTURNS' seed."""

from typing import Any

import numpy as np
import openturns as ot
from scipy.special import ndtr, ndtri

from otrmquantile._core.arrays import Array
from otrmquantile._core.conversions import to_sample

SOBOL_BITS = 32
_GREATEST_SCORE = 8.0  # beyond, the probability rounds to 1 and an unbounded input becomes infinite


def draw_seed() -> int:
    """A seed for a private generator, so that ``ot.RandomGenerator.SetSeed`` repeats a study."""
    high, low = ot.RandomGenerator.IntegerGenerate(2, 2**31)
    return int(high) << 31 | int(low)


class SobolScores:
    """Scrambled Sobol' points, as standard normal scores."""

    def __init__(self, dimension: int, rng: np.random.Generator) -> None:
        from scipy.stats import qmc  # slow to import

        if dimension > qmc.Sobol.MAXDIM:
            raise ValueError(
                f"Sobol' points go up to {qmc.Sobol.MAXDIM} inputs, got {dimension}. Use setSampling('MonteCarlo')."
            )
        self._engine = qmc.Sobol(dimension, bits=SOBOL_BITS, rng=rng)

    def seek(self, position: int) -> None:
        if position < self._engine.num_generated:
            self._engine.reset()
        if position > self._engine.num_generated:
            self._engine.fast_forward(position - self._engine.num_generated)

    def draw(self, size: int) -> Array:
        # The centre of a cell of the grid is never 0, whose score is infinite.
        return ndtri(self._engine.random(size) + 2.0 ** -(SOBOL_BITS + 1))


class InputLaw:
    """Maps independent standard normal scores to inputs, whatever their copula and marginals."""

    def __init__(self, distribution: Any) -> None:
        try:
            self.distribution = ot.Distribution(distribution)
        except (TypeError, AttributeError, RuntimeError) as error:
            raise TypeError(f"distribution must be an OpenTURNS distribution, got {distribution!r}.") from error
        self.dimension: int = self.distribution.getDimension()
        self.names = list(self.distribution.getDescription())
        # Rosenblatt rather than the isoprobabilistic map, whose standard space may be Student's.
        self._rosenblatt = ot.Function(ot.InverseRosenblattEvaluation(self.distribution))

    def from_scores(self, scores: Array) -> Array:
        if self.is_table():
            support = self.distribution.getSupport()
            cumulated = np.cumsum(self.distribution.computePDF(support))
            return np.asarray(support)[np.searchsorted(cumulated[:-1], ndtr(scores[:, 0]))]
        return np.array(self._rosenblatt(to_sample(np.clip(scores, -_GREATEST_SCORE, _GREATEST_SCORE))))

    def is_table(self) -> bool:
        """OpenTURNS' conditional quantiles of a table of points are slow, and can leave its support."""
        name = self.distribution.getImplementation().getClassName()
        return self.dimension > 1 and name in ("UserDefined", "FiniteDiscreteDistribution")

    def __reduce__(self) -> tuple[Any, ...]:
        return InputLaw, (self.distribution,)


def split_random_vector(vector: Any) -> tuple[ot.Function, ot.Distribution]:
    """The function and the input distribution behind a random vector."""
    if not isinstance(vector, ot.RandomVector | ot.RandomVectorImplementation):
        raise TypeError(f"vector must be an OpenTURNS random vector, got {vector!r}.")
    if vector.isEvent():
        raise ValueError("vector is an event, which has no quantile. Pass its antecedent, event.getAntecedent().")
    if not vector.isComposite():
        return ot.Function(ot.IdentityFunction(vector.getDimension())), vector.getDistribution()
    antecedent = vector.getAntecedent()
    if not antecedent.isComposite():
        return vector.getFunction(), antecedent.getDistribution()
    inner, distribution = split_random_vector(antecedent)
    return ot.ComposedFunction(vector.getFunction(), inner), distribution
