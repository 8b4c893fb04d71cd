"""What a study cannot have, whoever asks for it."""

import numpy as np

from otrmquantile._core.arrays import Array
from otrmquantile._core.levels import Levels, checked_level
from otrmquantile._sur.basics.runs import distinct_rows
from otrmquantile._sur.population.levels import RAREST_UNWEIGHTED, require_reachable, tail_of
from otrmquantile._sur.study.study import Study
from otrmquantile._sur.surrogate.outputs import MOST_APART, is_large

MOST_VALUES = 2**27  # outputs in all, which take 1 GiB
_MANY = f"With more than {MOST_APART} outputs"
_FEWER = "For fewer outputs, pass function.getMarginal(indices)."


def require_criterion_for_fields(study: Study, criterion: str) -> None:
    if is_large(study.output_labels.cells) and criterion not in ("linearized", "random"):
        raise ValueError(f"{_MANY}, the criterion must be 'linearized' or 'random'. {_FEWER}")


def require_fit_for_fields(study: Study, calls: int | None = None) -> None:
    """Refuse what a large field of so many runs cannot have. By default, it has those that are made."""
    cells = study.output_labels.cells
    calls = calls or study.runs.calls
    if is_large(cells) and study.settings.estimator == "simulation":
        raise ValueError(f"{_MANY}, the estimator must be 'calibrated', 'mean' or 'predictive'. {_FEWER}")
    require_usual_levels(study, study.levels)
    if cells * calls > MOST_VALUES:
        raise ValueError(
            f"A study keeps at most {MOST_VALUES:,} values, and {calls} runs of {cells:,} cells are "
            f"{cells * calls:,}. Split the field, or use QuantileSimulationAlgorithm."
        )


def require_usual_levels(study: Study, levels: Array) -> None:
    """The cells of a large field share one population, which cannot follow each into a rare tail."""
    if is_large(study.output_labels.cells) and min(map(tail_of, levels)) < RAREST_UNWEIGHTED:
        raise ValueError(
            f"{_MANY}, levels must lie between 0.001 and 0.999. {_FEWER} "
            "Or use QuantileSimulationAlgorithm with setImportanceDistribution."
        )


def chosen_level(study: Study, scenario: int, levels: Levels, level: float | None) -> float:
    """The level that is meant: the study's if none is given. Another must be within its reach."""
    if (index := levels.find(level)) is not None or level is None:
        return float(levels.distinct[index or 0])
    require_usual_levels(study, np.array([checked_level(level)]))
    return require_reachable(checked_level(level), study.scenarios.spaces[scenario])


def require_noise_for_repeats(study: Study) -> None:
    if not study.has_noise and len(distinct_rows(study.runs.inputs)) < len(study.runs):
        raise ValueError("The study has repeated inputs, which needs setNoise or setStochastic.")
