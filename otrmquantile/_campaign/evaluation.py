"""Running the model without letting one failed run take others with it."""

from typing import NamedTuple

import numpy as np

from otrmquantile._campaign.model import Model
from otrmquantile._core.arrays import Array
from otrmquantile._openturns.signals import unwrapping_stops


class FailedRunWarning(UserWarning):
    """Some runs failed. Failures are seldom independent of the output, so the estimates may be biased."""


class Outcome(NamedTuple):
    outputs: Array  # a row per run; NaN where the model raised
    errors: list[str]  # by run; empty where it did not

    @staticmethod
    def joined(parts: list["Outcome"]) -> "Outcome":
        return Outcome(np.vstack([part.outputs for part in parts]), [error for part in parts for error in part.errors])


def evaluate(model: Model, inputs: Array) -> Outcome:
    try:
        with unwrapping_stops():
            return Outcome(model(inputs), [""] * len(inputs))
    except Exception as error:
        # As text, because a worker may not be able to pickle the exception.
        message = f"{type(error).__name__}: {error}"
    if len(inputs) == 1:
        return Outcome(np.full((1, model.cells), np.nan), [message])
    # OpenTURNS keeps nothing of a block that raised, nor says which run did.
    return Outcome.joined([evaluate(model, point[None]) for point in inputs])


def keeps_failing(runs: int, error: str) -> RuntimeError:
    cause = f"Its last error was {error}" if error else "It returned NaN or infinity."
    return RuntimeError(f"The model failed in {runs} runs in a row. {cause}")
