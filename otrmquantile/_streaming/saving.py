"""A stream as the contents of a file."""

from typing import Any

import numpy as np
import openturns as ot

from otrmquantile._core.arguments import choice, integer
from otrmquantile._core.conversions import to_sample
from otrmquantile._core.levels import Levels
from otrmquantile._storage.contents import Contents
from otrmquantile._streaming.intake.labels import Labels
from otrmquantile._streaming.robbins_monro.scheme import RobbinsMonroScheme
from otrmquantile._streaming.stream import NAN_POLICIES, Stream


def stream_contents(stream: Stream) -> Contents:
    header: dict[str, Any] = {
        "levels": stream.levels.given.tolist(),
        "dimension": stream.cells,
        "runs": stream.runs,
        "scheme": stream.scheme and stream.scheme._arguments,
        "nanPolicy": stream.nan_policy,
        "description": list(stream.labels.names),
    }
    parts = {"state": stream.tracker.export(), "order": stream.monitor.export()}
    arrays = {f"{part}/{name}": array for part, named in parts.items() for name, array in named.items()}
    if (mesh := stream.labels.mesh) is not None:
        header["meshDescription"] = list(mesh.getDescription())
        arrays["mesh/vertices"] = np.asarray(mesh.getVertices())
        simplices = np.array(mesh.getSimplices(), np.int64) if mesh.getSimplicesNumber() else np.empty((0, 0), np.int64)
        arrays["mesh/simplices"] = simplices
    return Contents(header, arrays)


def stream_from(contents: Contents) -> Stream:
    """Every array is checked, because compiled code checks no index."""
    header = contents.header
    scheme = None if header["scheme"] is None else RobbinsMonroScheme(**header["scheme"])
    by_cell = "state/settled" if scheme is None else "state/counts"
    cells = len(contents.array(by_cell, np.uint32, integer(header["dimension"], "dimension")))
    stream = Stream(Levels(header["levels"]), cells, scheme, choice(header["nanPolicy"], "nanPolicy", NAN_POLICIES))
    stream.runs = integer(header["runs"], "runs", minimum=0)
    for part, holder in (("state", stream.tracker), ("order", stream.monitor)):
        holder.restore(
            {name: contents.array(f"{part}/{name}", x.dtype, *x.shape) for name, x in holder.export().items()}
        )
    if not stream.tracker.is_sound():
        raise ValueError("the knots contradict their counts")

    stream.labels = Labels(cells, tuple(ot.Description(header["description"])))
    if "mesh/vertices" in contents.arrays:
        vertices = to_sample(contents.array("mesh/vertices", np.float64, None, None), header["meshDescription"])
        simplices = contents.array("mesh/simplices", np.int64, None, None)
        mesh = ot.Mesh(vertices, ot.IndicesCollection(simplices.tolist())) if len(simplices) else ot.Mesh(vertices)
        stream.labels = stream.labels.with_mesh(mesh)
    return stream
