"""A stream as the contents of a file."""

from typing import Any

import numpy as np

from otrmquantile._core.arguments import choice, integer
from otrmquantile._core.levels import Levels
from otrmquantile._intake.labels import labels_contents, labels_from
from otrmquantile._intake.limits import Limit, verdict_confidence
from otrmquantile._storage.contents import Contents
from otrmquantile._streaming.failed_values import FailedValues
from otrmquantile._streaming.knots.weighted_tracker import WeightedTracker
from otrmquantile._streaming.robbins_monro.scheme import RobbinsMonroScheme, arguments_of
from otrmquantile._streaming.sequential import Tally
from otrmquantile._streaming.stream import DRAWS, NAN_POLICIES, Stream, chosen_scheme
from otrmquantile._streaming.weights import Normalisation, as_weighting


def stream_contents(stream: Stream) -> Contents:
    header: dict[str, Any] = {
        "levels": stream.levels.given.tolist(),
        "dimension": stream.cells,
        "runs": stream.runs,
        "scheme": stream.paper_scheme and arguments_of(stream.paper_scheme),
        "knotsNumber": stream.knots_number,
        "dtype": stream.dtype,
        "nanPolicy": stream.nan_policy,
        "weighting": stream.weighting,
        "superquantiles": stream.has_superquantiles,
        "draws": stream.draws,
        "failuresAreRandom": bool(stream.failed and stream.failed.are_random),
        "normalised": list(stream.normalisation),
    }
    parts = {"state": stream.tracker.export(), "order": stream.monitor.export(), "lineage": stream.lineage.export()}
    if stream.failed:
        parts["failed"] = {"excused": stream.failed.excused, "weights": stream.failed.weights}
    parts |= {"tails": stream.tails.export()} if stream.tails else {}
    arrays = {f"{part}/{name}": array for part, named in parts.items() for name, array in named.items()}
    if stream.tally:
        header["confidence"] = stream.tally.limit.confidence
        header["guaranteed"] = stream.tally.limit.guaranteed
        arrays |= {"tally/thresholds": stream.tally.limit.threshold, "tally/above": stream.tally.above}
    return Contents(header, arrays) | labels_contents(stream.labels)


def stream_from(contents: Contents) -> Stream:
    """Every array is checked, because compiled code checks no index."""
    header = contents.header
    scheme = None if header["scheme"] is None else RobbinsMonroScheme(**header["scheme"])
    by_cell = "state/settled" if scheme is None else "state/counts"
    cells = len(contents.array(by_cell, np.uint32, integer(header["dimension"], "dimension")))
    levels = Levels(header["levels"])
    stream = Stream(
        levels,
        cells,
        chosen_scheme(levels, scheme, header["knotsNumber"], header["dtype"]),
        choice(header["nanPolicy"], "nanPolicy", NAN_POLICIES),
        as_weighting(header["weighting"], scheme),
        bool(header["superquantiles"]),
    )
    stream.runs = integer(header["runs"], "runs", minimum=0)
    if isinstance(stream.tracker, WeightedTracker):
        stream.tracker.widen(np.size(contents.arrays.get("state/exponent", ())))
    parts: dict[str, Any] = {"state": stream.tracker, "order": stream.monitor}
    for part, owner in (parts | ({"tails": stream.tails} if stream.tails else {})).items():
        owner.restore({name: contents.array(f"{part}/{name}", x.dtype, *x.shape) for name, x in owner.export().items()})
    if not stream.tracker.is_sound():
        raise ValueError("the knots contradict their counts")

    stream.draws = choice(header["draws"], "draws", DRAWS)
    stream.normalisation = Normalisation(*header["normalised"])
    stream.lineage.restore(contents)
    if "failed/excused" in contents.arrays:
        excused = contents.array("failed/excused", np.uint32, None).copy()
        weights = contents.array("failed/weights", np.float64, 2, None).copy()
        stream.failed = FailedValues(excused, weights, bool(header["failuresAreRandom"]))
    if "tally/above" in contents.arrays:
        limit = Limit(
            contents.array("tally/thresholds", np.float64, cells).copy(),
            verdict_confidence(header["confidence"]),
            bool(header.get("guaranteed")),
        )
        stream.tally = Tally(limit, contents.array("tally/above", np.float64, 2, cells).copy())
    stream.labels = labels_from(contents, cells)
    return stream
