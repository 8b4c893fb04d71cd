"""A small study of each kind, for the tests that hold for both algorithms."""

import numpy as np
import openturns as ot
from sur_helpers import Recorded, lognormal

import otrmquantile as otq

KINDS = ["streaming", "SUR"]
CALLS = {"streaming": 120, "SUR": 12}


def campaign(kind, formula=lognormal, levels=0.9, distribution=None, seed=0, function=None, **settings):
    """The keywords are setters without their prefix. ``algo.model`` records the calls."""
    ot.RandomGenerator.SetSeed(seed)
    distribution = ot.Normal(2) if distribution is None else distribution
    model = Recorded(formula, distribution.getDimension())
    if kind == "SUR":
        algo = otq.SURPercentileAlgorithm(function or model.function, distribution, levels)
        usual = {"MaximumCallsNumber": CALLS[kind], "InitialSize": 6, "BlockSize": 3, "ConvergenceStrategy": ot.Null()}
    else:
        algo = otq.QuantileSimulationAlgorithm(function or model.function, distribution, levels)
        usual = {"MaximumCoefficientOfVariation": 0, "MaximumOuterSampling": CALLS[kind] // 3, "BlockSize": 3}
    algo.model = model
    for name, value in (usual | settings).items():
        getattr(algo, f"set{name}")(value)
    return algo


def answer(algo):
    algo.run()
    result = algo.getResult()
    return [
        *np.ravel(result.getQuantiles()),
        *result.getStandardDeviation(result.getLevels()[0]),
        result.getCallsNumber(),
    ]


def raising_at(call, error, formula=lognormal):
    """A formula that raises once, in the block that holds this call."""
    made = [0]

    def evaluate(x):
        before, made[0] = made[0], made[0] + len(x)
        if before < call <= made[0]:
            raise error
        return formula(x)

    return evaluate
