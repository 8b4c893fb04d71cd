"""The picture of a design."""

import numpy as np
import openturns as ot

from otrmquantile._core.arrays import Array
from otrmquantile._core.conversions import to_sample
from otrmquantile._openturns.graphs import add_estimate, add_points, empty_graph, palette
from otrmquantile._sur.study.study import Study

_GRID = 80  # points along each axis


def leading_inputs(study: Study) -> list[int]:
    """The inputs that vary. Of more than two, those that drive the highest level come first, if that is known."""
    inputs = np.flatnonzero(study.scenarios.domain.varies)
    if len(inputs) > 2 and study.can_fit:
        factors = np.nansum(study.answers[0].importance_factors(study.levels[-1]), axis=0)[inputs]
        inputs = inputs[np.argsort(-factors, kind="stable")]
    return inputs.tolist()


def design_graph(study: Study, axes: list[int], output_name: str) -> ot.Graph:
    """The runs against two inputs, or the output against one."""
    runs, scenarios = study.runs, study.scenarios
    names = [*(scenarios.names[axis] for axis in axes), output_name]
    graph = empty_graph("Design of experiments", names[0], names[1])
    colors = palette(4 + len(study.levels))
    has_one_quantile = len(scenarios) == 1 and not study.has_several_outputs
    if study.can_fit and has_one_quantile and scenarios.domain.varies[axes].all():
        _add_quantiles(graph, study, axes, colors[4:])

    points = np.column_stack([runs.inputs[:, axes], np.where(runs.done, runs.outputs, 0)])[:, :2]
    is_initial = np.arange(len(runs)) < (study.initial_size or len(runs))
    add_points(graph, points[runs.done & is_initial], "initial runs", colors[0], "circle")
    add_points(graph, points[runs.done & ~is_initial], "added runs", colors[1], "ftriangleup")
    add_points(graph, points[runs.failed], "failed runs", colors[3], "times")
    return graph


def _add_quantiles(graph: ot.Graph, study: Study, axes: list[int], colors: list[str]) -> None:
    (answers,) = study.answers
    space = answers.space
    quantiles = answers.intervals.values[:, 0]
    shown = np.vstack([space.pilot, study.runs.inputs])[:, axes]
    ticks = np.linspace(shown.min(axis=0), shown.max(axis=0), _GRID).T
    # The other inputs are held where the runs nearest to the quantile have them, so that the slice meets its contour.
    runs = study.runs
    nearest = np.argsort(np.abs(runs.outputs - quantiles[-1]))[: max(runs.done.sum() // 3, 1)]
    points = np.tile(np.median(runs.inputs[nearest], axis=0), (_GRID ** len(axes), 1))
    points[:, axes] = np.stack(np.meshgrid(*ticks), axis=-1).reshape(-1, len(axes))
    mean = answers.diagnostics.predict(points)[:, 0]
    if len(axes) == 1:
        add_estimate(graph, ticks[0], mean, None, "surrogate", "gray")
    for level, value, color in zip(study.levels, quantiles, colors, strict=True):
        legend = f"level {level:.12g}"
        if len(axes) == 1:
            add_estimate(graph, ticks[0], np.full(_GRID, value), None, legend, color)
        elif mean.min() < value < mean.max():
            graph.add(_contour(ticks, mean, value, legend, color))


def _contour(ticks: Array, values: Array, height: float, legend: str, color: str) -> ot.Contour:
    """The line at one height of values on a grid, whose ticks have the shape (2, points along an axis)."""
    contour = ot.Contour(*(to_sample(column[:, None]) for column in (*ticks, values)))
    contour.setLevels([height])
    contour.setColor(color)
    contour.setDrawLabels(False)
    contour.setColorBarPosition("")
    contour.setLegend(legend)
    return contour
