"""How the budget of a study is spent: first on an initial design, then by a criterion."""

from dataclasses import dataclass

import numpy as np

from otrmquantile._campaign.stopping import Rules
from otrmquantile._sur.basics.runs import MOST_RUNS
from otrmquantile._sur.criteria.base import Criterion
from otrmquantile._sur.criteria.by_name import criterion_at
from otrmquantile._sur.criteria.initial_design import default_initial_size
from otrmquantile._sur.loop.cheap_budget import ROUNDING, CheapModel
from otrmquantile._sur.proof.guarantee import NOISY
from otrmquantile._sur.study.requirements import (
    require_criterion_for_fields,
    require_fit_for_fields,
    require_noise_for_repeats,
)
from otrmquantile._sur.study.study import Study

_CHOSEN_PER_CORNER = 5  # runs: the others must find the quantile
_FEWEST_WITH_TREND = 4  # costly runs: two for the constant and the factor of the cheap model, and two to test them
_PROOFS_IN_A_BUDGET = 10  # if half of the tail exceeds the limit, a proof takes two to six times the fewest runs


@dataclass
class Plan:
    """The user's budget and criterion. What is left unset follows from the study."""

    rules: Rules
    criterion: str = "linearized"
    given_calls: int | None = None
    given_initial_size: int | None = None
    cheap: CheapModel | None = None
    proof_runs: int = 0  # of a study that stops on a proof: the fewest in which each law can have one

    def maximum_calls(self, study: Study) -> int:
        usual = max(
            20 + 10 * study.scenarios.domain.dimension, 2 * (study.initial_size or self.given_initial_size or 0)
        )
        of_proof = _PROOFS_IN_A_BUDGET * self.proof_runs * len(study.scenarios)
        return self.given_calls or min(usual + of_proof, MOST_RUNS)

    def initial_size(self, study: Study) -> int:
        usual = default_initial_size(study.scenarios.domain.dimension, self.maximum_calls(study))
        if self.cheap:  # whose runs fill the space
            usual = min(usual, max(usual // 2, _FEWEST_WITH_TREND))
        return study.initial_size or self.given_initial_size or max(usual, study.method.fewest_runs)

    def budget(self, study: Study) -> int:
        """The costly runs that it allows, once the cheap ones so far are paid for."""
        left = self.maximum_calls(study) - (self.cheap.spent(study) if self.cheap else 0)
        return min(int(left + ROUNDING), self.initial_size(study) + self.rules.blocks * self.rules.block_size)

    def criterion_for(self, study: Study, row: int) -> type[Criterion] | None:
        initial = self.initial_size(study)
        return criterion_at(self.criterion, max(row - initial, 0) / max(self.budget(study) - initial, 1))

    @property
    def chooses_runs(self) -> bool:
        return self.criterion != "random" and not self.proof_runs

    def corners_among(self, study: Study, size: int, may_stop_early: bool) -> int:
        """How many of the next runs may go to corners that the initial design left. An early stop waits for all."""
        if may_stop_early or not self.chooses_runs:
            return size if self.chooses_runs else 0
        rows = np.arange(len(study.runs), len(study.runs) + size) + 1 - self.initial_size(study)
        return int(np.count_nonzero(rows % _CHOSEN_PER_CORNER == 0))

    def require_feasible(self, study: Study) -> None:
        fewest, budget = study.method.fewest_runs, self.maximum_calls(study)
        if budget < fewest:
            raise ValueError(f"This basis needs at least {fewest} runs, but the budget is {budget}.")
        if self.initial_size(study) > budget:
            raise ValueError(
                f"The initial design has {self.initial_size(study)} runs, but the budget is {budget} calls, "
                "the initial design included. Raise it with setMaximumCallsNumber."
            )
        if self.proof_runs and study.is_of_noise_free_response:
            raise ValueError(NOISY)
        require_noise_for_repeats(study)
        self.require_compatible(study)

    def require_compatible(self, study: Study) -> None:
        """Refuse the settings that do not go together."""
        require_criterion_for_fields(study, self.criterion)
        require_fit_for_fields(study, self.maximum_calls(study))
        self.require_fit_for_cheap_runs(study)

    def require_fit_for_cheap_runs(self, study: Study) -> None:
        if self.cheap is None and len(study.cheap_runs) == 0:
            return
        if self.criterion not in ("linearized", "random"):
            raise ValueError(
                f"With a cheap model, the criterion must be 'linearized' or 'random', not {self.criterion!r}."
            )
        if study.settings.estimator == "simulation":
            raise ValueError("With a cheap model, the estimator must be 'calibrated', 'mean' or 'predictive'.")
        counts = {study.cheap_runs.cells} if study.cheap_runs.done.any() else set()
        counts |= {self.cheap.model.cells} if self.cheap else set()
        counts |= {study.labels.cells} if study.labels else set()
        if len(counts) > 1:
            raise ValueError(
                f"The cheap model and the costly one must have the same outputs, but there are {min(counts)} and "
                f"{max(counts)}. If their meshes differ, make the cheap one interpolate its field onto the fine mesh."
            )
