"""The law of a model's inputs."""

from functools import cached_property
from typing import Any

import numpy as np
import openturns as ot
from scipy.special import ndtr

from otrmquantile._core.arrays import Array, Mask
from otrmquantile._core.conversions import to_sample
from otrmquantile._openturns.law_words import law_in_words
from otrmquantile._openturns.random_vectors import (
    DrawnLaw,
    is_identity,
    is_random_vector,
    knows_its_law,
    may_be_costly,
    split_random_vector,
    vector_class,
)
from otrmquantile._openturns.routes import GREATEST_SCORE, THRIFTY, Route, along, is_table, rosenblatt, routes


class InputLaw:
    """Maps independent standard normal scores to inputs, whatever their copula and marginals.

    A block that is drawn by plain sampling takes only a seed from its scores. A random vector may stand for the law.
    If the law is ``streamed_into`` a function, run by run, a vector that may be costly is drawn only for those runs.
    """

    def __init__(self, distribution: Any, effort: int = THRIFTY, streamed_into: Any = None) -> None:
        self.vector = None  # if it is all that is known of the law
        self.is_costly = False
        if is_random_vector(distribution) and knows_its_law(distribution):
            distribution = distribution.getDistribution()
        elif is_random_vector(distribution):
            self.is_costly = streamed_into is not None and may_be_costly(distribution)
            distribution = DrawnLaw(distribution, may_draw=not self.is_costly)
            self.vector = distribution.vector
        try:
            self.distribution = ot.Distribution(distribution)
        except (TypeError, AttributeError, RuntimeError) as error:
            raise TypeError(
                f"distribution must be an OpenTURNS distribution, got a {type(distribution).__name__}. Join marginals "
                "with ot.JointDistribution; for several laws, use SURScenarioAlgorithm. The function comes first."
            ) from error
        if self.vector is not None and len(self.vector.getDescription()) == self.distribution.getDimension():
            self.distribution.setDescription(self.vector.getDescription())
        self.dimension: int = self.distribution.getDimension()
        self.names = list(self.distribution.getDescription())
        self._effort = effort
        self._is_the_model = self.is_costly and is_identity(streamed_into)

    @property
    def source(self) -> Any:
        """The OpenTURNS object that it can be built from again."""
        return self.distribution if self.vector is None else self.vector

    @cached_property
    def _routes(self) -> list[Route]:
        if self.vector is not None:
            return [Route(self.distribution, None)]
        return routes(self.distribution, self._effort)

    def in_words(self) -> str:
        """For a summary."""
        if self.vector is not None:
            return f"{', '.join(self.names)} drawn from a {vector_class(self.vector)}"
        return law_in_words(self.distribution)

    @property
    def extents(self) -> Array:
        """The width of each input's numerical range: zero for a constant."""
        bounds = self.distribution.getRange()
        return np.subtract(bounds.getUpperBound(), bounds.getLowerBound())

    @property
    def sampled_blocks(self) -> list[ot.Distribution]:
        return [route.law for route in self._routes if route.transform is None]

    def sampling(self) -> str:
        """What becomes of Sobol' scores."""
        return {0: "Sobol", len(self._routes): "MonteCarlo"}.get(len(self.sampled_blocks), "mixed")

    def from_scores(self, scores: Array) -> Array:
        return along(self._routes, ndtr(np.clip(scores, -GREATEST_SCORE, GREATEST_SCORE)))

    @cached_property
    def identity(self) -> Array:
        """Its trace on some fixed scores, which reach into the tails."""
        return self.trace(1.5 * np.random.default_rng(0).standard_normal((32, self.dimension)))

    def has_trace(self, trace: Array) -> bool:
        """Whether a trace is this law's."""
        if trace.shape[2] != self.dimension:
            return False
        if self._is_the_model:
            return True
        own = self.identity if np.array_equal(trace[0], self.identity[0]) else self.trace(trace[0])
        return not differing_inputs(own, trace).any()

    def trace(self, scores: Array) -> Array:
        """What tells one law from another: some scores, the inputs that they give, and the marginal CDFs there.

        Zero stands for the CDF of a sampled input, which may take minutes, and for draws that no seed repeats.
        A vector that is the model leaves none, as no model is run to be recognised.
        """
        if self._is_the_model:
            return np.array([scores, 0 * scores, 0 * scores])
        inputs = self.from_scores(scores)
        inputs[inputs != self.from_scores(scores)] = 0
        is_mapped = [route.transform is not None for route in self._routes for _ in range(route.law.getDimension())]
        return np.array([scores, inputs, self._cdfs(inputs, is_mapped)])

    def first_trace(self, scores: Array) -> Array:
        """As format 1 has it, when every law but a table went through its Rosenblatt transform."""
        inputs = self.from_scores(scores) if is_table(self.distribution) else rosenblatt(self.distribution, scores)
        return np.array([scores, inputs, self._cdfs(inputs, [True] * self.dimension)])

    def _cdfs(self, inputs: Array, wanted: list[bool]) -> Array:
        cdfs = np.zeros_like(inputs)
        for index in np.flatnonzero(wanted).tolist():
            cdfs[:, [index]] = self.distribution.getMarginal(index).computeCDF(to_sample(inputs[:, [index]]))
        return cdfs


def differing_inputs(ours: Array, theirs: Array) -> Mask:
    """For two traces on the same scores, whether they differ in each input."""
    # Loose enough for another release of OpenTURNS to solve for the quantiles a little differently.
    ranges = np.ptp(np.nan_to_num(theirs, posinf=0, neginf=0), axis=1, keepdims=True)
    with np.errstate(invalid="ignore"):  # format 1 may hold infinite inputs
        return np.asarray((np.abs(ours - theirs) > 1e-6 * ranges + 1e-12 * np.abs(theirs)).any(axis=(0, 1)))


def model_law_and_levels(function: Any, distribution: Any, levels: Any) -> tuple[Any, Any, Any]:
    """From the arguments of an algorithm, in which a random vector may stand for the first two."""
    if not is_random_vector(function):
        if distribution is None or levels is None:
            raise TypeError("Pass a function, a distribution and the levels; or a random vector and the levels.")
        return function, distribution, levels
    return *split_random_vector(function), only_levels(distribution, levels)


def only_levels(second: Any, third: Any) -> Any:
    """After an argument that has its own law, the levels come second, or by keyword."""
    if (second is None) == (third is None):
        raise TypeError("A random vector or a process has its own law: pass only the levels after it.")
    return third if second is None else second


def process_as_model(process: Any) -> tuple[ot.PointToFieldFunction, ot.Distribution]:
    """A random model that draws one realisation at each run, and a law for an input that it ignores."""
    own = ot.Process(process)
    function = ot.PythonPointToFieldFunction(
        1, own.getMesh(), own.getOutputDimension(), lambda _: own.getRealization().getValues()
    )
    if len(own.getDescription()) == own.getOutputDimension():
        function.setOutputDescription(own.getDescription())
    return function, ot.Uniform()
