"""Input laws of every kind, alone and nested. Each is built when it is needed."""

import numpy as np
import openturns as ot
from scipy import stats

N, JOINT = ot.Normal, ot.JointDistribution
CORRELATION = ot.CorrelationMatrix(3, [1, 0.6, 0.2, 0.6, 1, 0.3, 0.2, 0.3, 1])
TABLE = getattr(ot, "FiniteDiscreteDistribution", None) or ot.UserDefined


def points(size, dimension):
    return ot.Sample(np.random.default_rng(0).gamma(2, size=(size, dimension)))


def scenarios():
    return ot.Mixture([JOINT([ot.Poisson(2), N(0, 1)]), JOINT([ot.Poisson(4), N(1, 1)])])


class Ramp(ot.PythonDistribution):
    def __init__(self):
        super().__init__(1)

    def getRealization(self):
        return [np.sqrt(np.random.random())]  # noqa: NPY002

    def computeCDF(self, x):
        return min(max(x[0], 0.0), 1.0) ** 2

    def getRange(self):
        return ot.Interval(0, 1)


def conditioned():
    link = ot.SymbolicFunction(["m"], ["m", "1"])
    return ot.JointByConditioningDistribution(N(), ot.Uniform(0, 4), link)


LAWS = {
    "marginals": lambda: JOINT([ot.Gumbel(), ot.LogNormal(), ot.Beta(2, 3, 0, 1), ot.Dirac(2)]),
    "discrete marginals": lambda: JOINT([ot.Poisson(3), ot.Binomial(10, 0.3), ot.Uniform()]),
    "correlated normal": lambda: N([0] * 3, [1] * 3, CORRELATION),
    "Student": lambda: ot.Student(4, [0] * 3, [1] * 3, CORRELATION),
    "Dirichlet": lambda: ot.Dirichlet([1, 2, 3]),
    "multinomial": lambda: ot.Multinomial(6, [0.2, 0.3]),
    "Clayton copula": lambda: JOINT([N(), ot.Exponential()], ot.ClaytonCopula(3)),
    "Gumbel copula, discrete part": lambda: JOINT([ot.Poisson(2), N()], ot.GumbelCopula(2)),
    "MinCopula": lambda: JOINT([N(), ot.Exponential()], ot.MinCopula(2)),
    "Marshall-Olkin copula": lambda: JOINT([N(), N()], ot.MarshallOlkinCopula(0.3, 0.7)),
    "ordinal sum": lambda: JOINT([N(), N()], ot.OrdinalSumCopula([ot.FrankCopula(3), ot.GumbelCopula(2)], [0.4])),
    "Bernstein copula": lambda: JOINT([N(), N()], ot.EmpiricalBernsteinCopula(points(100, 2), 10)),
    "blocks of copulas": lambda: JOINT([N()] * 4, ot.BlockIndependentCopula([ot.FrankCopula(5), ot.MinCopula(2)])),
    "mixture": lambda: ot.Mixture([N(), N(6, 0.5), ot.Dirac(2)]),
    "mixture of normals": lambda: ot.Mixture([N(2), N([3, 3], [1, 2])]),
    "mixture of scenarios": scenarios,
    "blocks": lambda: ot.BlockIndependentDistribution([scenarios(), ot.Uniform(), N(2)]),
    "mixture of mixtures": lambda: ot.Mixture([scenarios(), JOINT([ot.Uniform(), ot.Bernoulli(0.2)])], [3, 1]),
    "truncated": lambda: JOINT([ot.TruncatedDistribution(ot.Gumbel(), ot.Interval(0, 3)), N()]),
    "truncated mixture": lambda: ot.TruncatedDistribution(ot.Mixture([N(), N(4, 1)]), ot.Interval(-1, 4.5)),
    "truncated to a box": lambda: ot.TruncatedDistribution(
        N([0] * 3, [1] * 3, CORRELATION), ot.Interval([-1] * 3, [2] * 3)
    ),
    "kernel smoothing": lambda: JOINT([ot.KernelSmoothing().build(points(200, 1)), N()]),
    "kernel smoothing in two dimensions": lambda: ot.KernelSmoothing().build(points(200, 2)),
    "histogram": lambda: ot.HistogramFactory().build(points(200, 1)),
    "table": lambda: TABLE(points(300, 2)),
    "table as a marginal": lambda: JOINT([TABLE(points(50, 1)), N()], ot.FrankCopula(4)),
    "conditioned": conditioned,
    "order statistics": lambda: ot.MaximumEntropyOrderStatisticsDistribution([ot.Uniform(0, 1), ot.Uniform(0.5, 2)]),
    "composite": lambda: ot.CompositeDistribution(ot.SymbolicFunction("x", "x^2 + x"), N()),
    "sum": lambda: ot.Gumbel() + ot.Uniform(),
    "maximum": lambda: ot.MaximumDistribution([N(), ot.Gumbel()]),
    "Wishart": lambda: ot.Wishart(ot.CovarianceMatrix(2), 4),
    "Python": lambda: JOINT([ot.Distribution(Ramp()), N()]),
    "SciPy": lambda: ot.Distribution(ot.SciPyDistribution(stats.johnsonsu(1, 2))),
}


def total(law):
    """The sum of the inputs, which shows their dependence."""
    return ot.LinearFunction([0] * law.getDimension(), [0], ot.Matrix([[1] * law.getDimension()]))
