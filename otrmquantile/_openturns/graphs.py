"""Graphs of estimates with their intervals."""

import numpy as np
import openturns as ot

from otrmquantile._core.arrays import Array
from otrmquantile._core.conversions import to_sample


def empty_graph(title: str, x_title: str, y_title: str) -> ot.Graph:
    graph = ot.Graph(title)
    graph.setXTitle(x_title)
    graph.setYTitle(y_title)
    graph.setAxes(True)
    graph.setGrid(True)
    # Beside the plot, where it can hide no data.
    graph.setLegendPosition("upper left")
    graph.setLegendCorner([1.0, 1.0])
    return graph


def palette(size: int) -> list[str]:
    return list(ot.Drawable.BuildDefaultPalette(size))


def add_estimate(graph: ot.Graph, x: Array, y: Array, ends: Array | None, legend: str, color: str) -> None:
    """Add a curve, and the finite parts of its interval as dashed lines."""
    _add_line(graph, x, y, legend, color, "solid")
    if ends is not None:
        labelled = _add_line(graph, x, ends[0], "95% interval", color, "dashed")
        _add_line(graph, x, ends[1], "" if labelled else "95% interval", color, "dashed")


def add_points(graph: ot.Graph, points: Array, legend: str, color: str, style: str) -> None:
    if len(points):
        cloud = ot.Cloud(to_sample(points))
        cloud.setPointStyle(style)
        cloud.setColor(color)
        cloud.setLegend(legend)
        graph.add(cloud)


def _add_line(graph: ot.Graph, x: Array, y: Array, legend: str, color: str, style: str) -> bool:
    points = np.column_stack([x, y])[np.isfinite(y)]
    if len(points) < 2:
        add_points(graph, points, legend, color, "fcircle" if style == "solid" else "plus")
    else:
        curve = ot.Curve(to_sample(points))
        curve.setLineStyle(style)
        curve.setColor(color)
        curve.setLegend(legend)
        graph.add(curve)
    return len(points) > 0


def convergence_graph(name: str, levels: Array, calls: Array, values: Array, ends: Array | None) -> ot.Graph:
    """``values`` has the axes (record, level), and ``ends`` the axes (side, record, level)."""
    graph = empty_graph("Convergence of the quantile", "calls to the model", name)
    for index, (level, color) in enumerate(zip(levels, palette(len(levels)), strict=True)):
        band = None if ends is None else ends[:, :, index]
        add_estimate(graph, calls, values[:, index], band, f"level {level:.12g}", color)
    return graph
