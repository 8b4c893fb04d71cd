"""The user's model, seen as a map between arrays."""

from typing import Any

import numpy as np
import openturns as ot

from otrmquantile._core.arrays import Array
from otrmquantile._core.conversions import field_rows, to_sample
from otrmquantile._openturns.signals import interruptible_model, unwrapping_stops


class Model:
    """From inputs (runs, inputs) to outputs (runs, cells)."""

    def __init__(self, function: Any, input_dimension: int) -> None:
        self.mesh: ot.Mesh | None = None
        if isinstance(function, ot.PointToFieldFunction | ot.PointToFieldFunctionImplementation):
            self.function = ot.PointToFieldFunction(function)
            self.mesh = self.function.getOutputMesh()
        else:
            try:
                self.function = ot.Function(function)
            except (TypeError, RuntimeError) as error:
                raise TypeError(
                    f"function must be an OpenTURNS function, got a {type(function).__name__}. "
                    "Wrap a Python function in ot.PythonFunction(inputDimension, outputDimension, function)."
                ) from error
        if self.function.getInputDimension() != input_dimension:
            raise ValueError(
                f"The function takes {self.function.getInputDimension()} inputs, "
                f"but the distribution has dimension {input_dimension}."
            )
        vertices = 1 if self.mesh is None else self.mesh.getVerticesNumber()
        self.cells: int = vertices * self.function.getOutputDimension()
        self.names = list(self.function.getOutputDescription())

    def __call__(self, inputs: Array) -> Array:
        """Evaluate a whole block in one call, so that the function's own parallelism works."""
        with unwrapping_stops():
            sample = to_sample(inputs)
            with interruptible_model():
                outputs = self.function(sample)
            return np.asarray(outputs) if self.mesh is None else field_rows(outputs)
