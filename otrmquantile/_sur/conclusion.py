"""What the runs of a study say under one of its laws."""

from functools import cached_property

import numpy as np

from otrmquantile._core.arrays import Indices, Mask
from otrmquantile._intake.limits import Limit, verdicts_of_ends
from otrmquantile._sur.inference.bands import Bands
from otrmquantile._sur.inference.coverage import Coverage
from otrmquantile._sur.inference.diagnostics import Diagnostics
from otrmquantile._sur.inference.effort import THOROUGH, Effort
from otrmquantile._sur.inference.estimates import Estimates, ExactEstimates, SurrogateEstimates
from otrmquantile._sur.inference.wording import are_warned_of
from otrmquantile._sur.posterior import Posterior


class Conclusion:
    """The estimates of one scenario, with checks of its own. ``aim`` marks the runs that were chosen for it."""

    def __init__(self, posterior: Posterior, scenario: int, aim: int, has_noise: bool) -> None:
        self.space = posterior.scenarios.spaces[scenario]
        self._posterior = posterior
        self._scenario = scenario
        self._aim = aim
        self._has_noise = has_noise
        self._cells = np.arange(posterior.runs.cells)

    @cached_property
    def estimates(self) -> Estimates:
        return self.estimates_of(self._cells, THOROUGH)

    @property
    def is_trusted(self) -> Mask:
        """Whether each cell is free of warnings about the surrogate."""
        return ~are_warned_of(self.estimates.doubts, len(self._cells))

    @property
    def diagnostics(self) -> Diagnostics:
        """The members behind the estimates."""
        posterior = self._posterior
        if not posterior.can_fit:
            raise RuntimeError(f"There is no surrogate: the {posterior.runs.calls} runs cover every input.")
        return Diagnostics(posterior.analyses(self._scenario, self._cells, THOROUGH), posterior.runs)

    def estimates_of(self, cells: Indices, effort: Effort) -> Estimates:
        if exact := self.exact_estimates(cells):
            return exact
        posterior, runs = self._posterior, self._posterior.runs
        is_tested = bool((runs.done & (runs.aims == self._aim)).any())
        overlap = posterior.scenarios.overlap(self._scenario)
        helpers = int(posterior.cheap_runs.done.sum()) if posterior.follows_the_cheap_model else 0
        of_design = Coverage(self.space, posterior.method.domain, runs, posterior.levels, overlap, helpers).doubts()
        analyses = posterior.analyses(self._scenario, cells, effort)
        return SurrogateEstimates(analyses, posterior.levels, is_tested, of_design)

    def exact_estimates(self, cells: Indices) -> ExactEstimates | None:
        """None unless every possible input has been run, so that no surrogate is needed."""
        if self._has_noise:
            return None
        posterior = self._posterior
        return ExactEstimates.of(self.space, posterior.method.domain, posterior.runs, cells, posterior.levels)


def verdicts_of(bands: Bands, is_trusted: Mask, limit: Limit) -> Indices:
    """From the one-sided bounds, with the shape of the estimates. A cell that is not trusted is undecided."""
    return verdicts_of_ends(bands.ends(2 * limit.confidence - 1), limit.threshold, is_trusted)
