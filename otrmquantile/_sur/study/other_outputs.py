"""The study of a function of each run's outputs."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import openturns as ot

from otrmquantile._campaign.model import Model
from otrmquantile._core.arrays import Array
from otrmquantile._core.conversions import to_sample
from otrmquantile._intake.axes import Axis, are_automatic, order_of_names
from otrmquantile._intake.labels import Labels
from otrmquantile._intake.reading import RunAxes
from otrmquantile._openturns.signals import unwrapping_stops
from otrmquantile._sur.basics.runs import Runs
from otrmquantile._sur.study.arguments import output_rows
from otrmquantile._sur.study.requirements import require_fit_for_fields
from otrmquantile._sur.study.study import Study

Mapping = Callable[[Array], Any]  # from the cells of one run to its new outputs


def with_output(study: Study, function: Any) -> Study:
    """The study of a user's function of the outputs."""
    mapping, labels = _mapping(function, study.output_labels)
    runs = study.runs
    results = []
    for number in np.flatnonzero(runs.done):
        try:
            with unwrapping_stops():
                results.append(mapping(runs.results[number].values.copy()))  # type: ignore[union-attr]
        except Exception as error:
            raise ValueError(
                f"The function fails on the {runs.cells} outputs of run {number}: {type(error).__name__}: {error}"
            ) from error
    try:
        rows, labels = output_rows(results, RunAxes.plain(len(results)), labels)
    except (TypeError, ValueError) as error:
        raise type(error)(f"The function must give as many numbers for each run. {error}") from error
    return _with_rows(study, rows, labels, mapping)


def peak_of(study: Study) -> Study:
    """The study of each run's greatest value over the cells; for a field, over the vertices of each component."""
    labels = study.output_labels
    components = 1 if labels.mesh is None else labels.components
    if labels.mesh is not None and len(labels.names) == components:
        names = tuple(f"peak of {name}" for name in labels.names)
    else:
        names = ("peak",) if components == 1 else ()

    runs = study.runs
    is_masked = runs.missing_counts() == runs.done.sum()

    def peaks(values: Array) -> Array:
        """The peak may lie in a cell that has no value, unless no run has one there."""
        has_gap = (np.isnan(values) & ~is_masked).reshape(-1, components).any(axis=0)
        return np.where(has_gap, np.nan, np.fmax.reduce(values.reshape(-1, components)))

    rows = np.array([peaks(result.values) for result in runs.results if result])
    if (gaps := np.count_nonzero(np.isnan(rows).all(axis=1))) and len(rows) - gaps < study.method.fewest_runs:
        raise ValueError(
            f"{gaps} of the {len(rows)} runs have no value in some cell, where their peak may lie. If it cannot, as "
            "when NaN stands for a dry cell, call withOutput(numpy.nanmax)."
        )
    return _with_rows(study, rows, Labels(components, names, unit=labels.unit), peaks)


def _with_rows(study: Study, rows: Array, labels: Labels | None, mapping: Mapping) -> Study:
    """With other outputs for the successful runs. A kernel, a basis or a variance was meant for the old ones."""
    settings = replace(study.settings, basis=None, covariance_model=None, noise="estimate" if study.has_noise else 0.0)
    runs = study.runs.with_outputs(rows).for_another_question()
    cheap_runs = _of_cheap_runs(study.cheap_runs, mapping, rows.shape[1])
    other = replace(study, runs=runs, cheap_runs=cheap_runs, labels=labels, settings=settings, chains={})
    other = replace(other, input_draws=replace(study.input_draws, limits=()))
    if not other.can_answer:
        raise ValueError(
            f"The function has a finite value for only {runs.done.sum()} of the {len(rows)} runs, "
            f"and a result takes {other.method.fewest_runs}."
        )
    require_fit_for_fields(other)
    return other


def _of_cheap_runs(runs: Runs, mapping: Mapping, cells: int) -> Runs:
    """The function may not suit outputs in other units. It is then of no use as a trend, and does no harm."""
    rows = np.full((runs.done.sum(), cells), np.nan)
    for row, result in zip(rows, filter(None, runs.results), strict=True):
        with suppress(Exception), unwrapping_stops(), np.errstate(all="ignore"):
            row[:] = np.ravel(mapping(result.values.copy()))
    return runs.with_outputs(rows)


def _mapping(function: Any, labels: Labels) -> tuple[Mapping, Labels | None]:
    """How to call a function on one run; and the labels of its outputs, if it tells them."""
    if isinstance(function, ot.FieldToPointFunction | ot.FieldToPointFunctionImplementation):
        names = tuple(function.getOutputDescription())
        return _on_a_field(function, labels), Labels(function.getOutputDimension(), names)
    if isinstance(function, ot.FieldFunction | ot.FieldFunctionImplementation):
        mesh, names = function.getOutputMesh(), tuple(function.getOutputDescription())
        return _on_a_field(function, labels), Labels(mesh.getVerticesNumber() * len(names), names, mesh)
    if hasattr(function, "getInputDimension"):
        return _on_a_point(function, labels)
    if not callable(function):
        raise TypeError(f"function must be an ot.Function, a FieldToPointFunction or a callable, got {function!r}.")
    if labels.mesh is not None and labels.components > 1:
        return lambda values: function(values.reshape(-1, labels.components)), None
    return lambda values: function(values.reshape(labels.shape or -1)), None


def _on_a_field(function: Any, labels: Labels) -> Mapping:
    vertices, components = function.getInputMesh().getVerticesNumber(), function.getInputDimension()
    if vertices * components != labels.cells or (labels.mesh is not None and components != labels.components):
        raise ValueError(
            f"The function takes a field of {vertices} vertices and {components} components, "
            f"but a run has {_described(labels)}."
        )
    order = _order(function, labels.names) if labels.mesh is not None else slice(None)
    return lambda values: np.ravel(function(to_sample(values.reshape(vertices, components)[:, order])))


def _on_a_point(function: Any, labels: Labels) -> tuple[Mapping, Labels]:
    """A function of all the cells; or one of a field's components, which then applies at each vertex."""
    inputs = function.getInputDimension()
    if inputs not in (labels.cells, labels.components):
        raise ValueError(f"The function takes {inputs} inputs, but a run has {_described(labels)}.")
    model = Model(function, inputs)
    order = _order(function, labels.names)
    mesh = model.mesh if inputs == labels.cells else labels.mesh
    other = Labels(model.cells * labels.cells // inputs, tuple(model.names), mesh)
    return lambda values: model(values.reshape(-1, inputs)[:, order]).ravel(), other


def _order(function: Any, names: tuple[str, ...]) -> Any:
    """For each input of the function, its column among the named outputs. Unrelated names are read by position."""
    wanted = list(function.getInputDescription())
    if len(wanted) != len(names) or are_automatic(wanted):
        return slice(None)
    order = order_of_names(wanted, Axis.of(names), "the function")
    return slice(None) if order is None else order


def _described(labels: Labels) -> str:
    if labels.mesh is None:
        return f"{labels.cells} outputs"
    return f"{labels.mesh.getVerticesNumber()} vertices and {labels.components} components"
