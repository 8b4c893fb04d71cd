"""The surrogate of a result, as an OpenTURNS function."""

from collections.abc import Callable
from typing import Any

import numpy as np
import openturns as ot

from otrmquantile._core.arrays import Array
from otrmquantile._core.conversions import to_sample
from otrmquantile._intake.containers import is_labelled
from otrmquantile._intake.inputs import read_inputs
from otrmquantile._sur.basics.domain import Domain
from otrmquantile._sur.study.study import Study

# In widths of an input. A median of functions has slight kinks, which the second step must span.
_GRADIENT_STEP, _HESSIAN_STEP = 1e-3, 3e-2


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


def metamodel(
    result: Any, study: Study, of_sample: Callable[[Any], Array], of_point: Callable[[Any], ot.Sample]
) -> ot.Function | ot.PointToFieldFunction:
    """Of a ``SURPercentileResult``. It predicts a sample of inputs or, if there is a mesh, the field at one point."""
    input_names, labels = study.scenarios.names, study.output_labels
    inputs = len(input_names)
    if labels.mesh is None:
        function = _Function(ot.PythonFunction(inputs, labels.cells, func_sample=of_sample))
    else:
        function = _FieldFunction(ot.PythonPointToFieldFunction(inputs, labels.mesh, labels.components, of_point))
    function._result = result
    function.setInputDescription(input_names)
    if len(labels.names) == function.getOutputDimension():
        function.setOutputDescription(labels.names)
    if labels.mesh is None:
        domain, evaluation = study.domain, function.getEvaluation()
        function.setGradient(ot.CenteredFiniteDifferenceGradient(_step(domain, _GRADIENT_STEP), evaluation))
        function.setHessian(ot.CenteredFiniteDifferenceHessian(_step(domain, _HESSIAN_STEP), evaluation))
    return function


def _step(domain: Domain, share: float) -> ot.BlendedStep:
    """For each input, epsilon (|x| + eta): that share of its width at the centre of the domain.

    OpenTURNS' own step is 1e-5, which on a modulus of 1e10 measures only round-off. An input of one sign gets smaller
    steps towards zero, as the surrogate may be one of its logarithm.
    """
    widths = np.where(domain.varies, domain.widths, np.maximum(np.abs(domain.centre), 1))
    small = np.quantile(np.abs(domain.reference), 0.05, axis=0)
    has_one_sign = (np.sign(domain.bounds[0]) == np.sign(domain.bounds[1])) & (small > 0)
    eta = np.where(has_one_sign, small, widths)
    return ot.BlendedStep(share * widths / (np.abs(domain.centre) + eta), eta)
