"""How the budget of a study is spent: first on an initial design, then by a criterion."""

from dataclasses import dataclass

from otrmquantile._campaign.stopping import Rules
from otrmquantile._sur.criteria.base import Criterion
from otrmquantile._sur.criteria.by_name import criterion_at
from otrmquantile._sur.initial_design import default_initial_size
from otrmquantile._sur.runs import MOST_RUNS, distinct_rows
from otrmquantile._sur.study import Study


@dataclass
class Plan:
    """What the user has left unset follows from the study."""

    rules: Rules
    criterion: str = "linearized"
    given_calls: int | None = None
    given_initial_size: int | None = None

    def maximum_calls(self, study: Study) -> int:
        usual = max(20 + 10 * study.space.dimension, 2 * (study.initial_size or self.given_initial_size or 0))
        return self.given_calls or min(usual, MOST_RUNS)

    def initial_size(self, study: Study) -> int:
        usual = max(default_initial_size(study.space.dimension, self.maximum_calls(study)), study.method.fewest_runs)
        return study.initial_size or self.given_initial_size or usual

    def budget(self, study: Study) -> int:
        return min(self.maximum_calls(study), self.initial_size(study) + self.rules.blocks * self.rules.block_size)

    def criterion_for(self, study: Study, row: int) -> type[Criterion] | None:
        initial = self.initial_size(study)
        return criterion_at(self.criterion, max(row - initial, 0) / max(self.budget(study) - initial, 1))

    def require_feasible(self, study: Study) -> None:
        fewest, budget = study.method.fewest_runs, self.maximum_calls(study)
        if budget < fewest:
            raise ValueError(f"This basis needs at least {fewest} runs, but the budget is {budget}.")
        if self.initial_size(study) > budget:
            raise ValueError(
                f"The initial design has {self.initial_size(study)} runs, but the budget is {budget} calls, "
                "the initial design included. Raise it with setMaximumCallsNumber."
            )
        require_noise_for_repeats(study)


def require_noise_for_repeats(study: Study) -> None:
    if not study.method.noise and len(distinct_rows(study.runs.inputs)) < len(study.runs):
        raise ValueError("The study has repeated inputs, which needs setNoise.")
