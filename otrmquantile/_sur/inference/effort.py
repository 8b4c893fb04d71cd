"""How much is spent on an answer, or on the choice of a run. This is decided here and nowhere else."""

import math
from typing import NamedTuple

import numpy as np

from otrmquantile._sur.population.sampler import REPLICATES, SLICE
from otrmquantile._sur.surrogate.ensemble import MANY_RUNS
from otrmquantile._sur.surrogate.outputs import Outputs, SharedOutputs


class Effort(NamedTuple):
    """The sizes of the samples behind an answer."""

    sweeps: int  # of each chain
    draws: int
    points: int  # of the population that every draw predicts
    contour_points: int
    most_points: int  # of the population that the mode predicts
    nodes: int  # of the mixture
    thresholds: int  # on each side of an answer, at which the runs check it
    question_draws: int = 12  # a question is asked again and again, for this threshold or that, so it gets less
    question_points: int = 2**17
    gradient_points: int = 8 * SLICE  # of the population for the importance factors
    gradient_contour_points: int = 512  # a factor then has a sampling error under 0.02

    def for_a_surrogate(self, outputs: Outputs, scenarios: int, levels: int) -> "Effort":
        """Less for many laws, runs or cells, so that the time grows more slowly than they do."""
        effort = self._for_scenarios(scenarios)._for_runs(len(outputs.inputs))
        return effort._for_a_map(len(outputs.cells) * levels) if isinstance(outputs, SharedOutputs) else effort

    def _for_scenarios(self, count: int) -> "Effort":
        share = 2 ** math.ceil(math.log2(count))
        return self._replace(
            points=max(self.points // share, SLICE), most_points=max(self.most_points // share, REPLICATES * SLICE)
        )

    def _for_runs(self, runs: int) -> "Effort":
        """A prediction costs the square of their number, and many runs leave the draws little to differ on."""
        share = min(MANY_RUNS / runs, 1)
        return self._replace(
            draws=min(self.draws, max(math.ceil(share**2 * self.draws), 6)),
            points=min(self.points, max(2 ** int(np.log2(share**2 * self.points)), SLICE)),
            most_points=min(self.most_points, max(2 ** int(np.log2(share * self.most_points)), REPLICATES * SLICE)),
        )

    def _for_a_map(self, quantiles: int) -> "Effort":
        return Effort(
            sweeps=self.sweeps // 2,
            draws=int(np.clip(2**16 // quantiles, 3, self.draws)),
            points=2048 if quantiles < 2**14 else 1024,
            contour_points=32,
            most_points=int(np.clip(2 ** int(np.log2(2**27 / quantiles)), SLICE, min(self.most_points, 2**16))),
            nodes=256,
            thresholds=24,
            question_draws=6,
            question_points=2**14,
            gradient_points=SLICE,
            gradient_contour_points=64,  # for an error under 0.06
        )

    def for_a_question(self) -> "Effort":
        draws, most_points = min(self.draws, self.question_draws), min(self.most_points, self.question_points)
        return self._replace(draws=draws, most_points=most_points)


# For a result: seconds, beside which the runs of an expensive model take hours.
THOROUGH = Effort(sweeps=48, draws=24, points=2**14, contour_points=160, most_points=2**19, nodes=4096, thresholds=160)
QUICK = THOROUGH._replace(sweeps=8, draws=8, points=2**13, contour_points=128)  # for the history


def search_sizes(outputs: Outputs, points: int, scenarios: int) -> tuple[int, int]:
    """The points of a population and of a contour on which a run is chosen, for a criterion that asks for so many.

    A mean over 128 points errs by under a tenth of its terms' spread, which is enough to rank the candidates.
    Many cells make up for the roughness of each, and so do up to four laws.
    """
    if isinstance(outputs, SharedOutputs):
        return 2048, 24
    sharing = min(2 ** int(np.log2(scenarios)), 4)
    return points // sharing, 128 // sharing
