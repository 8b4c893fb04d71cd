"""Checks of the cheap model and of the cheap runs that a user gives."""

from dataclasses import replace
from typing import Any

from otrmquantile._campaign.model import Model
from otrmquantile._core.arguments import real
from otrmquantile._core.arrays import Array
from otrmquantile._intake.axes import are_automatic
from otrmquantile._intake.labels import Labels
from otrmquantile._intake.names import folded
from otrmquantile._intake.reading import RunAxes
from otrmquantile._sur.loop.cheap_budget import CheapModel
from otrmquantile._sur.study.arguments import output_rows


def cheap_model(function: Any, cost: Any, namings: list[list[str]], labels: Labels | None) -> CheapModel:
    """``namings`` has the names that the costly model gives the inputs, if there is one, and then those of the law."""
    share = real(cost, "cost")
    if not 0 < share < 1:
        raise ValueError(
            f"cost is that of a cheap run in runs of the costly model, and must lie strictly between 0 and 1; "
            f"got {cost}. For a model that is 20 times as fast, pass 0.05."
        )
    try:
        model = Model(function, len(namings[-1]))
    except ValueError as error:
        raise ValueError(f"The cheap model must have the inputs of the costly one. {error}") from None
    own = list(model.function.getInputDescription())
    known = [names for names in namings if names and not are_automatic(names)]
    if known and not are_automatic(own) and not any(list(map(folded, own)) == list(map(folded, x)) for x in known):
        raise ValueError(
            f"The cheap model takes {own}, but the inputs are {known[0]}. Give it the same inputs, in the same order."
        )
    if (
        model.mesh is not None
        and labels
        and labels.mesh is not None
        and model.mesh.getVertices() != labels.mesh.getVertices()
    ):
        raise ValueError(
            "The cheap model and the costly one must have the same cells, but their meshes differ. Make the cheap one "
            "interpolate its field onto the fine mesh."
        )
    return CheapModel(model, share)


def cheap_output_rows(outputs: Any, run_axes: RunAxes, labels: Labels | None) -> Array:
    """A row for each run. They may have another unit, and other names: those are then read by position."""
    try:
        return output_rows(outputs, run_axes, labels and replace(labels, unit=None))[0]
    except ValueError:
        return output_rows(outputs, run_axes, None)[0]
