"""Estimates as objects of xarray and pandas, on the dimensions and coordinates of the runs. Both are optional."""

import importlib
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from otrmquantile._core.arguments import confidence_level
from otrmquantile._core.arrays import Array
from otrmquantile._core.estimates import standard_error
from otrmquantile._core.levels import Levels
from otrmquantile._intake.axes import Axis
from otrmquantile._intake.labels import Labels


class Dimension(NamedTuple):
    """One axis of the results."""

    name: str
    size: int
    keys: Any = None


def level_dimension(levels: Levels) -> Dimension:
    return Dimension("level", len(levels.given), levels.given)


def variables_of(
    levels: Levels, values: Array, ends_at: Callable[[float], Array], confidence: Any
) -> tuple[dict[str, Array], dict[str, Any]]:
    """Estimates (..., distinct levels, cells) and their intervals, by the levels as given; and what describes them."""
    confidence = confidence_level(confidence)
    ends = ends_at(confidence)
    errors = standard_error(ends if confidence == 0.95 else ends_at(0.95))
    variables = {"quantile": values, "lower": ends[0], "upper": ends[1], "standard_deviation": errors}
    return {name: each[..., levels.rows, :] for name, each in variables.items()}, {"confidence": confidence}


def dimensions_of(labels: Labels) -> list[Dimension]:
    """Those of one run, in the order of its cells. A lone output has none."""
    if (mesh := labels.mesh) is not None:
        vertices = np.asarray(mesh.getVertices())
        along = (mesh_names(labels)[0], vertices[:, 0].copy()) if mesh.getDimension() == 1 else ("vertex", None)
        names = np.array(labels.names) if len(labels.names) == labels.components else None
        components = [Dimension("component", labels.components, names)] * (labels.components > 1)
        return [Dimension(along[0], len(vertices), along[1]), *components]
    shape, axes = _shape_and_axes(labels)
    if labels.cells == 1 and len(shape) == 1 and axes[0].name is None:
        return []
    own = {coordinate.axes: coordinate for coordinate in labels.coordinates if coordinate.values is None}
    dimensions = []
    for place, (axis, size) in enumerate(zip(axes, shape, strict=True)):
        keys, coordinate = None if axis.is_automatic else axis.keys, own.get((place,))
        if len(shape) == 1 and len(labels.names) == size and (keys is None or keys.dtype.kind == "U"):
            keys = np.array(labels.names)
        are_dates = keys is not None and (keys.dtype.kind == "M" or bool(coordinate and coordinate.zone))
        usual = "time" if are_dates else "output" if keys is not None and keys.dtype.kind == "U" else "cell"
        name = axis.name or (coordinate and coordinate.name) or (usual if len(shape) == 1 else f"dim_{place}")
        dimensions.append(Dimension(name, size, coordinate.restored(keys) if coordinate and keys is not None else keys))
    return dimensions


def _shape_and_axes(labels: Labels) -> tuple[tuple[int, ...], tuple[Axis, ...]]:
    """The shape may lack the axes of one cell. Labels of flattened runs say nothing of its axes."""
    shape = labels.shape or (labels.cells,)
    if len(labels.axes) == len(shape):
        return shape, labels.axes
    sizes = [0 if axis.keys is None else len(axis.keys) for axis in labels.axes]
    if len(shape) == 1 < len(sizes) and sizes.count(0) <= 1:
        return tuple(size or labels.cells // math.prod(filter(None, sizes)) for size in sizes), labels.axes
    return shape, (Axis(),) * len(shape)


def mesh_names(labels: Labels) -> list[str]:
    """Of the coordinates of its vertices."""
    assert labels.mesh is not None
    names, count = list(labels.mesh.getDescription()), labels.mesh.getDimension()
    if len(set(names) - {""}) == count and names[0] not in ("v0", "X0"):
        return names
    return list("xyz"[:count]) if count <= 3 else [f"x{place}" for place in range(count)]


def as_dataset(labels: Labels, leading: list[Dimension], variables: dict[str, Any], attributes: dict[str, Any]) -> Any:
    """Each variable has the leading axes, and then the cells. It may be lazy."""
    xarray, own = _imported("xarray", "asDataset"), dimensions_of(labels)
    coordinates: dict[str, Any] = {each.name: (each.name, each.keys) for each in own if each.keys is not None}
    if labels.mesh is not None and labels.mesh.getDimension() > 1:
        columns = np.array(labels.mesh.getVertices()).T
        coordinates |= {name: ("vertex", column) for name, column in zip(mesh_names(labels), columns, strict=True)}
    elif labels.mesh is None and len(labels.axes) == len(own):
        for coordinate in labels.coordinates:
            dims = [own[place].name for place in coordinate.axes]
            if coordinate.values is not None:
                coordinates[str(coordinate.name)] = dims, coordinate.restored(coordinate.values), coordinate.attributes
            elif dims[0] in coordinates:
                coordinates[dims[0]] += (coordinate.attributes,)
    taken = {*coordinates, *(each.name for each in own)}
    leading = [each._replace(name=_free(each.name, taken)) for each in leading]
    coordinates = {each.name: (each.name, each.keys) for each in leading} | coordinates
    dims, shape = [each.name for each in leading + own], [each.size for each in leading + own]
    described = {"units": labels.unit} if labels.unit else {}
    if labels.components == len(labels.names) == 1:
        described["long_name"] = labels.names[0]
    arrays = {_free(name, taken): (dims, values.reshape(shape), described) for name, values in variables.items()}
    return xarray.Dataset(arrays, coordinates, attributes).copy(deep=True)


def as_frame(labels: Labels, leading: list[Dimension], variables: dict[str, Any], attributes: dict[str, Any]) -> Any:
    """A row for each value of the variables, which are as for :func:`as_dataset`."""
    pandas, own = _imported("pandas", "asDataFrame"), dimensions_of(labels)
    dimensions = [each._replace(name=_free(each.name, {other.name for other in own})) for each in leading] + own
    keys = [range(each.size) if each.keys is None else each.keys for each in dimensions]
    index = pandas.MultiIndex.from_product(keys or [[0]], names=[each.name for each in dimensions] or None)
    rows = math.prod(each.size for each in dimensions)
    frame = pandas.DataFrame(
        {name: np.reshape(values, rows) for name, values in variables.items()},
        index if index.nlevels > 1 else index.get_level_values(0),
    )
    frame.attrs = attributes | ({"units": labels.unit} if labels.unit else {})
    return frame


def _free(name: str, taken: set[str]) -> str:
    """The runs keep their own names, such as the level of an atmosphere."""
    return _free(f"quantile_{name}", taken) if name in taken else name


def _imported(package: str, method: str) -> Any:
    try:
        return importlib.import_module(package)
    except ImportError as error:
        raise ImportError(f"{method} needs {package}. Install it with: pip install {package}") from error
