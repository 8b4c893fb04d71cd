import numpy as np
import openturns as ot
import pytest
from scipy import stats

import otrmquantile as otq
from otrmquantile._openturns.input_law import InputLaw
from otrmquantile._sur.population.space import InputSpace
from otrmquantile._sur.surrogate.input_transforms import InputTransforms
from otrmquantile._sur.surrogate.kernels import GivenKernel
from otrmquantile._sur.surrogate.marginal_likelihood import MarginalLikelihood
from otrmquantile._sur.surrogate.method import Method, Settings
from otrmquantile._sur.surrogate.noise import Noise
from otrmquantile._sur.surrogate.process import Design, Process
from otrmquantile._sur.surrogate.warps import NO_WARP

# For a study that stops before any run is chosen, and whose estimate may then be an extrapolation.
with_few_runs = pytest.mark.filterwarnings("ignore:.*lies beyond every run")
# For a study whose failed runs or gross outliers leave an interval open.
with_open_ends = pytest.mark.filterwarnings("ignore:.*95% interval is open")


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
    return algo.getResult().getConfidenceInterval(level).contains([truth])


def design(algo):
    return np.array(algo.getResult().getInputSample())


def normal_method(dimension=2, basis=None, **settings):
    return Method(InputSpace(InputLaw(ot.Normal(dimension))).domain, Settings(basis, **settings))


def wavy_draw(rng, basis=None, noise=0.0, runs=9):
    """Of a wavy function of two standard normal inputs, with fixed hyperparameters."""
    method, inputs = normal_method(2, basis), rng.standard_normal((runs, 2))
    model = ot.MaternModel([1.5, 2.0], [4], 2.5)
    model.setActiveParameter([])
    design = Design(inputs, InputTransforms(), method.trend)
    process = Process(design, GivenKernel(model, method.domain), np.empty(0), Noise(noise))
    return MarginalLikelihood(50 + 7 * np.sin(inputs[:, :1]) + inputs[:, 1:] ** 2, NO_WARP, design, None).draw(
        process, None
    )


def given(inputs, outputs, law=None, level=0.95, variances=None, **settings):
    """The result of some runs that are already made."""
    ot.RandomGenerator.SetSeed(0)
    algo = otq.SURPercentileAlgorithm(None, law or ot.Normal(np.shape(inputs)[1]), level)
    for name, value in settings.items():
        getattr(algo, f"set{name}")(value)
    algo.setInitialDesign(inputs, outputs, variances)
    return algo.getResult()
