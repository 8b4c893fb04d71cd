"""Checks of the runs and the noise that a user gives."""

from typing import Any

import numpy as np

from otrmquantile._core.arguments import real
from otrmquantile._core.arrays import Array, real_array
from otrmquantile._sur.runs import MOST_RUNS
from otrmquantile._sur.surrogate.fitting import Noise


def input_rows(inputs: Any, dimension: int) -> Array:
    """A row per run. A flat list is one run, or as many runs as values if there is one input."""
    given = real_array(inputs, "inputs")
    if given.size == 0:
        return np.empty((0, dimension))
    rows = given.reshape((-1, 1) if dimension == 1 else (1, -1)) if given.ndim < 2 else given
    if rows.ndim != 2 or rows.shape[1] != dimension:
        raise ValueError(f"inputs must have a row of {dimension} values per run, got the shape {given.shape}.")
    if not np.isfinite(rows).all():
        run, column = np.argwhere(~np.isfinite(rows))[0]
        raise ValueError(f"inputs must be finite, got {rows[run, column]} at run {run}, input {column}.")
    run_count(len(rows), "The number of inputs")
    return rows.copy()


def output_values(outputs: Any, runs: int) -> Array:
    given = real_array(outputs, "outputs")
    if given.ndim > 1 and given.size != len(given):
        raise ValueError(f"outputs must have one column, got the shape {given.shape}. Choose one with getMarginal.")
    if given.size != runs:
        raise ValueError(f"There must be one output per run, got {given.size} outputs for {runs} runs.")
    return given.flatten()


def run_count(count: int, name: str) -> int:
    if count > MOST_RUNS:
        raise ValueError(
            f"{name} must be at most {MOST_RUNS}, got {count}. With so many runs, use QuantileSimulationAlgorithm."
        )
    return count


def noise_setting(noise: Any) -> Noise:
    if isinstance(noise, str):
        if noise != "estimate":
            raise ValueError(f"noise must be a variance or 'estimate', got {noise!r}.")
        return "estimate"
    variance = 0.0 if noise is None else real(noise, "noise")
    if not 0 <= variance < np.inf:
        raise ValueError(f"noise is a variance, which must be finite and not negative, got {variance}.")
    return variance
