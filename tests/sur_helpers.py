import numpy as np
import openturns as ot
from scipy import stats

import otrmquantile as otq
from otrmquantile._openturns.input_law import InputLaw
from otrmquantile._sur.space import InputSpace
from otrmquantile._sur.surrogate.process import Observations, Surrogate
from otrmquantile._sur.surrogate.trend import Trend


class Recorded:
    """A formula on rows of inputs, as an OpenTURNS function that remembers its calls."""

    def __init__(self, formula, dimension):
        self.blocks = []

        def evaluate(inputs):
            self.blocks.append(np.array(inputs))
            return formula(self.blocks[-1])[:, None]

        self.function = ot.PythonFunction(dimension, 1, func_sample=evaluate)

    @property
    def inputs(self):
        return np.vstack(self.blocks)


def lognormal(x):
    return np.exp(0.5 * x.sum(axis=1) / np.sqrt(x.shape[1]))


def lognormal_quantile(level):
    return np.exp(0.5 * stats.norm.ppf(level))


def algorithm(formula=lognormal, distribution=None, levels=0.9, calls=14, seed=0, **settings):
    """The keywords are setters without their prefix. ``algo.model`` records the calls."""
    ot.RandomGenerator.SetSeed(seed)
    distribution = ot.Normal(2) if distribution is None else distribution
    model = Recorded(formula, distribution.getDimension()) if formula else None
    algo = otq.SURPercentileAlgorithm(model and model.function, distribution, levels)
    algo.model = model
    algo.setMaximumCallsNumber(calls)
    algo.setConvergenceStrategy(ot.Null())  # for speed
    for name, value in settings.items():
        getattr(algo, f"set{name}")(value)
    return algo


def finished(*arguments, **keywords):
    algo = algorithm(*arguments, **keywords)
    algo.run()
    return algo


def quantile(algo, level=None):
    return algo.getResult().getQuantile(level)[0]


def covers(algo, truth, level=None):
    return algo.getResult().getConfidenceInterval(level, 0.99).contains([truth])


def design(algo):
    return np.array(algo.getResult().getInputSample())


def surrogate(rng, basis=None, noise=0.0, runs=9):
    """Of a wavy function of two standard normal inputs, with fixed hyperparameters."""
    trend = Trend(basis or ot.ConstantBasisFactory(2).build(), InputSpace(InputLaw(ot.Normal(2))))
    inputs = rng.standard_normal((runs, 2))
    observations = Observations.of(inputs, 50 + 7 * np.sin(inputs[:, 0]) + inputs[:, 1] ** 2, trend)
    return Surrogate(observations, ot.CovarianceModel(ot.MaternModel([1.5, 2.0], [1.3], 2.5)), noise, factor=1.0)
