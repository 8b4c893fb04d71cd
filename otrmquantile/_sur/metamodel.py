"""The surrogate of a result, as an OpenTURNS function."""

from typing import Any

import numpy as np
import openturns as ot

from otrmquantile._core.conversions import to_sample
from otrmquantile._intake.containers import is_labelled
from otrmquantile._intake.inputs import read_inputs
from otrmquantile._intake.labels import Labels


class _ByName:
    """OpenTURNS reads inputs by position, and drops their names before a Python function sees them."""

    _result: Any

    def __call__(self, inputs: Any) -> Any:
        has_names = isinstance(inputs, ot.Sample) or hasattr(inputs, "columns") or is_labelled(inputs)
        if not isinstance(inputs, ot.Field) and (
            has_names or (isinstance(inputs, list) and any(map(is_labelled, inputs)))
        ):
            rows = to_sample(read_inputs(inputs, list(self.getInputDescription()))[0])  # type: ignore[attr-defined]
            inputs = rows[0] if np.ndim(inputs) == 1 and len(rows) == 1 else rows
        return super().__call__(inputs)  # type: ignore[misc]

    def __reduce__(self) -> tuple[Any, ...]:
        """By public names, which outlive a change of layout."""
        return type(self._result).getMetaModel, (self._result,)


class _Function(_ByName, ot.Function):
    """For outputs without a mesh."""


class _FieldFunction(_ByName, ot.PointToFieldFunction):
    """For a field."""


def metamodel(result: Any, input_names: list[str], labels: Labels) -> ot.Function | ot.PointToFieldFunction:
    """Of a ``SURPercentileResult``, whose outputs have those labels."""
    inputs = len(input_names)
    if labels.mesh is None:
        function = _Function(ot.PythonFunction(inputs, labels.cells, func_sample=result._predict_sample))
    else:
        function = _FieldFunction(
            ot.PythonPointToFieldFunction(inputs, labels.mesh, labels.components, result._predict_field)
        )
    function._result = result
    function.setInputDescription(input_names)
    if len(labels.names) == function.getOutputDimension():
        function.setOutputDescription(labels.names)
    return function
