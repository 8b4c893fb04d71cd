"""Checks of the runs and the noise that a user gives."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import openturns as ot

from otrmquantile._core.arguments import real
from otrmquantile._core.arrays import Array, real_array
from otrmquantile._intake.axes import Axis, are_automatic, order_of_names
from otrmquantile._intake.containers import unpacked
from otrmquantile._intake.inputs import read_inputs
from otrmquantile._intake.labels import Labels
from otrmquantile._intake.names import folded
from otrmquantile._intake.reading import RunAxes, read_block
from otrmquantile._openturns.input_law import InputLaw
from otrmquantile._sur.basics.runs import MOST_RUNS
from otrmquantile._sur.population.levels import law_for
from otrmquantile._sur.population.scenarios import Key, Scenarios, key_in_words
from otrmquantile._sur.surrogate.method import NoiseSetting
from otrmquantile._sur.surrogate.outputs import is_large

MOST_INPUTS = 100  # that vary: the most with which the estimates and their intervals have been checked
MOST_SCENARIOS = 100  # the time of a step grows with their number


def require_few_inputs(law: InputLaw) -> None:
    if (count := np.count_nonzero(law.extents)) > MOST_INPUTS:
        raise ValueError(
            f"SURPercentileAlgorithm takes at most {MOST_INPUTS} inputs that vary, got {count}. Keep fewer modes of a "
            "random field, hold minor inputs constant with ot.Dirac, or use QuantileSimulationAlgorithm. "
            "A study that is already stored opens with FromCheckpoint."
        )


def revised_law(distribution: Any, law: InputLaw, levels: Array) -> InputLaw:
    """Another law for the same inputs, which it may name in another order."""
    revised = InputLaw(distribution)
    if revised.dimension != law.dimension:
        raise ValueError(
            f"The distribution has dimension {revised.dimension}, but the runs have {law.dimension} inputs. "
            "To hold an input constant, give it an ot.Dirac marginal."
        )
    aligned = type(revised.source)(revised.source)  # a copy, which is ours to name
    order = None if are_automatic(law.names) else order_of_names(law.names, Axis.of(revised.names), "the study")
    if order is not None and revised.vector is not None:
        raise ValueError(f"The random vector has the inputs {revised.names}. Put them in the order {law.names}.")
    if order is not None:
        aligned = aligned.getMarginal(order.tolist())
    if not are_automatic(law.names):
        aligned.setDescription(law.names)
    require_few_inputs(revised)
    return law_for(aligned, levels)


def one_law(distribution: Any, levels: Array) -> Scenarios:
    return Scenarios([law_for(distribution, levels)], levels)


def keyed_laws(scenarios: Any, levels: Array) -> Scenarios:
    """From a mapping of keys to laws of the same inputs. Those are in the order of the first law that names them."""
    if not isinstance(scenarios, Mapping):
        raise TypeError(
            "scenarios must map a number or a name to each input law, as in {10: law, 12: other}; "
            f"got a {type(scenarios).__name__}. For one law, use SURPercentileAlgorithm."
        )
    if not 0 < len(scenarios) <= MOST_SCENARIOS:
        raise ValueError(
            f"There must be from 1 to {MOST_SCENARIOS} scenarios, got {len(scenarios)}. To read others from the same "
            "runs, call withDistribution on a result."
        )
    keys = [_checked_key(key) for key in scenarios]
    laws = [_in_scenario(key, InputLaw, law) for key, law in zip(keys, scenarios.values(), strict=True)]
    first = next((index for index, law in enumerate(laws) if not are_automatic(law.names)), 0)
    for key, law in zip(keys, laws, strict=True):
        are_named_alike = sorted(map(folded, law.names)) == sorted(map(folded, laws[first].names))
        if law.dimension != laws[first].dimension or not (are_named_alike or are_automatic(law.names)):
            raise ValueError(
                f"The scenario {key_in_words(key)} has the inputs {law.names}, but {key_in_words(keys[first])} has "
                f"{laws[first].names}. Give each the same inputs and names, with ot.Dirac for one that is held fixed."
            )
    aligned = [
        _in_scenario(key, revised_law, law.source, laws[first], levels) for key, law in zip(keys, laws, strict=True)
    ]
    return Scenarios(aligned, levels, keys)


def _checked_key(key: Any) -> Key:
    if isinstance(key, np.generic):
        key = key.item()
    if not (isinstance(key, str) or (isinstance(key, Real) and math.isfinite(key))):
        raise TypeError(f"The key of a scenario must be a finite number or a name, got {key!r}. Pass str(key).")
    return key if isinstance(key, str | int) else float(key)


def _in_scenario(key: Key, build: Callable[..., InputLaw], *arguments: Any) -> InputLaw:
    try:
        return build(*arguments)
    except (TypeError, ValueError) as error:
        raise type(error)(f"In the scenario {key_in_words(key)}: {error}") from error


def input_rows(inputs: Any, law: InputLaw) -> tuple[Array, RunAxes]:
    """A row per run, in the order of the law's inputs; and the labels of the rows."""
    rows, run_axes = read_inputs(inputs, law.names)
    if not np.isfinite(rows).all():
        run, column = np.argwhere(~np.isfinite(rows))[0]
        raise ValueError(f"inputs must be finite, got {rows[run, column]} at run {run}, input {law.names[column]!r}.")
    run_count(len(rows), "The number of runs")
    return rows, run_axes


def output_rows(outputs: Any, run_axes: RunAxes, labels: Labels | None) -> tuple[Array, Labels | None]:
    """A row for each run of the inputs, and the labels as they then stand. The first outputs settle the cells."""
    runs = run_axes.count
    if labels is None:
        size = _size(outputs)
        # A flat list has one value per run, unless there is one run.
        is_flat = runs > 1 and (
            all(map(np.isscalar, outputs)) if isinstance(outputs, list | tuple) else getattr(outputs, "ndim", 2) < 2
        )
        if runs == 0 or size % runs or (is_flat and size != runs) or size == 0:
            return _column(outputs, runs), None
        if size == runs and not np.isfinite(unpacked(outputs, None, False).values).any():  # failures tell no size
            return np.full((runs, 1), np.nan), None
        labels = Labels(size // runs)
    if runs == 1 and isinstance(outputs, float):
        outputs = [outputs]
    if labels.cells > 1 and isinstance(outputs, list | tuple) and len(outputs) == runs:
        outputs = [np.full(labels.cells, x) if isinstance(x, float) and not np.isfinite(x) else x for x in outputs]
    if runs == 0:
        return np.empty((0, labels.cells)), labels
    rows, labels, own_axes = read_block(outputs, labels, is_first=True)
    if len(rows) != runs:
        raise ValueError(f"There must be one output per run, got {len(rows)} outputs for {runs} runs.")
    return rows[run_axes.order_of(own_axes, "the outputs")], labels


def variance_rows(variances: Any, outputs: Array, run_axes: RunAxes, labels: Labels | None) -> list[Array | None]:
    """The variances of the noise in each run of the outputs (runs, cells): one for each of a few cells, or for all."""
    runs, cells = outputs.shape
    if variances is None:
        return [None] * runs
    size = _size(variances)
    if size not in (runs, runs * cells):
        each = "one for each run" if cells == 1 else f"one for each run, or {cells} for each"
        raise ValueError(f"variances must have {each}: got {size} values for {runs} runs.")
    if size == runs:
        values = unpacked(variances, None, reads_description=False, name="variances")
        rows = values.values.reshape(runs, 1)
        if values.axes and values.values.shape[0] == runs:
            rows = rows[run_axes.order_of(RunAxes(values.axes[:1], (runs,)), "the variances")]
    else:
        rows = output_rows(variances, run_axes, labels and replace(labels, unit=None))[0]
    # A value that is missing, or a run that has failed, needs no variance.
    is_needed = np.isfinite(outputs)
    is_bad = is_needed & ~((rows >= 0) & (rows < np.inf))
    if is_bad.any():
        run, cell = np.argwhere(is_bad)[0]
        value = np.broadcast_to(rows, outputs.shape)[run, cell]
        raise ValueError(f"variances must be finite and not negative, got {value} at run {run}.")
    rows = np.where(np.isfinite(rows), rows, 0)
    return list(rows.mean(axis=1, keepdims=True) if is_large(cells) else rows)


def _size(outputs: Any) -> int:
    if isinstance(outputs, ot.ProcessSample):
        return len(outputs) * _size(outputs.getField(0)) if len(outputs) else 0
    if isinstance(outputs, list | tuple):
        return len(outputs) * max(map(_size, outputs), default=0)
    return unpacked(outputs, None, reads_description=False).values.size


def _column(outputs: Any, runs: int) -> Array:
    given = real_array(outputs, "outputs")
    if given.size != runs:
        raise ValueError(f"There must be one output per run, got {given.size} outputs for {runs} runs.")
    return given.reshape(runs, 1)


def run_count(count: int, name: str) -> int:
    if count > MOST_RUNS:
        raise ValueError(
            f"{name} must be at most {MOST_RUNS}, got {count}. With so many runs, use QuantileSimulationAlgorithm."
        )
    return count


def noise_setting(noise: Any) -> NoiseSetting:
    if isinstance(noise, str):
        if noise != "estimate":
            raise ValueError(f"noise must be a variance or 'estimate', got {noise!r}.")
        return "estimate"
    variance = 0.0 if noise is None else real(noise, "noise")
    if not 0 <= variance < np.inf:
        raise ValueError(f"noise is a variance, which must be finite and not negative, got {variance}.")
    return variance
