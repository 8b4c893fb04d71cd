"""Random studies of the kinds that engineers bring, each judged against brute force.

A case crosses an input law, a shape of the output, a way of getting the runs and a number of outputs, so combinations
that nobody thought of come up too. A new kind of output, law or question joins it as a trait. Every miss counts, warned
or not; it is *gross* if even the 99.9% interval misses. An interval is *open* if an end is infinite.
"""

import warnings
from typing import NamedTuple

import numpy as np
import openturns as ot
from scipy.special import ndtr, ndtri
from scipy.stats import qmc

import otrmquantile as otq

# g is the response and h another function of the same inputs, both of about unit variance. c is near the quantile of g.
SHAPES = {
    "smooth": lambda g, h, c: 300 + 20 * g,
    "decades": lambda g, h, c: np.exp(2 * g),
    "kink": lambda g, h, c: np.maximum(g, 1.5 * h - 0.5),
    "jump": lambda g, h, c: g + 4 * (h > 1.2),
    "dry": lambda g, h, c: np.maximum(g - c + 0.4, 0),
    "front": lambda g, h, c: np.tanh(4 * (g - c)) + 0.2 * h,
    "rounded": lambda g, h, c: np.round(293.15 + g, 1),
    "ripple": lambda g, h, c: g + 0.1 * np.exp(np.clip(g * np.sign(c), -3, 2.5) / 2) * np.sin(400 * h),
    "second mechanism": lambda g, h, c: g + np.sign(c) * 8 * np.maximum(h - 1.6, 0),
}
TRAITS = {
    "shape": list(SHAPES),
    "law": ["independent", "dependent", "categories"],
    "design": ["chosen", "chosen", "random", "random", "bad run", "gap", "chosen, failing"],
    "outputs": [1, 1, 3, 24],
}
# These are asked for by name, so that a case keeps its other traits.
FURTHER_TRAITS = {
    "scenario": ["whole", "low", "held"],
    "cheap": ["coarse", "other units", "no tail", "useless", "noisy"],
}
LEVELS = 0.05, 0.9, 0.95, 0.95, 0.99
MARGINALS = ot.Normal(10, 2), ot.LogNormal(0, 0.4), ot.Uniform(0.2, 0.3), ot.Gumbel(500, 1000)
QUESTIONS = {
    "quantile": "getConfidenceInterval",
    "probability": "getExceedanceInterval",
    "superquantile": "getSuperquantileInterval",
}
REFERENCE_SIZE = 2**18
CHEAP_COST, CHEAP_PER_COSTLY = 0.05, 4  # of a cheap run that is chosen; cheap runs given, for each costly one
EDGE_OF_GAP = 0.7  # in the third response: a design with a gap has no run beyond it
EDGE_OF_FAILURE = 1.3  # and a failing solver gives nothing beyond this


class Case:
    """A model, its input law and its runs, all drawn from a number."""

    def __init__(self, number, further=()):
        self.rng = rng = np.random.default_rng(number)
        self.traits = {name: options[rng.integers(len(options))] for name, options in TRAITS.items()}
        self.level = float(rng.choice(LEVELS))
        inputs = int(rng.choice([2, 3, 4, 6]))
        self.runs = 25 + 6 * inputs
        self.marginals = [MARGINALS[kind] for kind in rng.integers(len(MARGINALS), size=inputs)]
        self.correlation = np.eye(inputs)
        if self.traits["law"] == "categories":  # the last input names a material or a scenario, in no order
            shares = rng.dirichlet(np.full(rng.integers(3, 10), 2.0))
            self.marginals[-1] = ot.FiniteDiscreteDistribution(np.arange(len(shares))[:, None], shares)
            self.effects = rng.normal(size=len(shares))
        if self.traits["law"] == "dependent":
            self.correlation[0, 1] = self.correlation[1, 0] = 0.7
        self.traits |= {name: FURTHER_TRAITS[name][number % len(FURTHER_TRAITS[name])] for name in further}
        if "cheap" in self.traits:  # which is for those who have few runs
            self.runs = self.runs * 2 // 3
        self.scenario = self.traits.get("scenario", "whole")  # the one that is judged
        self.law = self.law_in("whole")
        slopes = rng.normal(size=(3, inputs)) * rng.permutation(0.7 ** np.arange(inputs))
        self.slopes = slopes / np.linalg.norm(slopes, axis=1, keepdims=True)
        self.curvatures = rng.normal(size=(3, inputs, inputs)) * 0.15 / inputs
        self.offset = rng.uniform(-0.3, 0.3)

    def marginals_in(self, scenario):
        """The first input has its whole law, or the lower part of it, or is held at a high value."""
        first, *others = self.marginals
        low = ot.TruncatedDistribution(first, first.computeQuantile(0.6)[0], ot.TruncatedDistribution.UPPER)
        return [{"whole": first, "low": low, "held": ot.Dirac(first.computeQuantile(0.8))}[scenario], *others]

    def law_in(self, scenario):
        law = ot.JointDistribution(self.marginals_in(scenario))
        if self.traits["law"] == "dependent":
            law.setCopula(ot.NormalCopula(ot.CorrelationMatrix(self.correlation)))
        return law

    def inputs(self, uniform, scenario="whole"):
        marginals = self.marginals_in(scenario)
        uniform = ndtr(ndtri(uniform) @ np.linalg.cholesky(self.correlation).T)
        columns = [marginal.computeQuantile(own) for marginal, own in zip(marginals, uniform.T, strict=True)]
        return np.hstack(columns)

    def score(self, marginal, values):
        if marginal.isDiscrete():
            return self.effects[values.round().astype(int)]
        probabilities = np.ravel(marginal.computeCDF(values[:, None]))
        if marginal.getClassName() == "Uniform":
            return np.sqrt(12) * (probabilities - 0.5)
        return ndtri(probabilities.clip(1e-15, 1 - 1e-15))

    def responses(self, x):
        """Three smooth functions of the inputs, each of about unit variance."""
        z = np.column_stack([self.score(marginal, own) for marginal, own in zip(self.marginals, x.T, strict=True)])
        return self.slopes @ z.T + np.einsum("kij,ni,nj->kn", self.curvatures, z, z, optimize=True)

    def model(self, x):
        first, second, h = self.responses(np.asarray(x))
        if self.traits["design"] == "gap":  # the model does something else where no run was made
            first = first + np.sign(self.level - 0.5) * 3 * np.maximum(h - EDGE_OF_GAP, 0)
        if self.traits["design"] == "chosen, failing":  # and where the solver fails, the worst has happened
            first = first + np.sign(self.level - 0.5) * 5 * (h > EDGE_OF_FAILURE)
        return self.outputs(first, second, h)

    def solver(self, x):
        has_failed = (self.responses(np.asarray(x))[2] > EDGE_OF_FAILURE) & (self.traits["design"] == "chosen, failing")
        return np.where(has_failed[:, None], np.nan, self.model(x))

    def cheap_model(self, x):
        """It has a bias, and knows nothing of a gap."""
        first, second, h = self.responses(np.asarray(x))
        kind, side = self.traits["cheap"], np.sign(self.level - 0.5)
        if kind == "useless":
            return self.outputs(np.sin(3 * h), np.cos(2 * h), -first)
        if kind == "no tail":
            first = first - 0.8 * side * np.logaddexp(0, 3 * (side * first - 1)) / 3
        if kind == "noisy":
            first = first + 0.2 * np.sin(1e4 * h)
        values = self.outputs(0.9 * first + 0.1 * h + 0.1, 0.9 * second - 0.1 * h, h + 0.1)
        return 32 - 1000 * values if kind == "other units" else values

    def outputs(self, first, second, h):
        turns = np.linspace(0, 1, self.traits["outputs"])
        g = first[:, None] * np.cos(turns) + second[:, None] * np.sin(turns)
        near = ndtri(self.level) + self.offset + 0.8 * (turns - turns.mean())
        return SHAPES[self.traits["shape"]](g, h[:, None], near)

    def given_runs(self):
        x = self.inputs(self.rng.random((20 * self.runs, len(self.marginals))))
        h = self.responses(x)[2]
        if self.traits["design"] == "gap":
            x = x[h < EDGE_OF_GAP]
        elif self.traits["shape"] == "second mechanism":  # some run shows it
            x = np.roll(x, -np.argmax(h > min(1.9, np.quantile(h, 0.99))), axis=0)
        x = x[: self.runs]
        y = self.model(x)
        if self.traits["design"] == "bad run":  # one of the outermost runs did not converge
            row = np.argsort(np.sign(0.5 - self.level) * y[:, 0])[self.rng.integers(3)]
            y[row] = (y[row] + np.median(y, axis=0)) / 2
        return x, y

    def algorithm(self, function):
        if "scenario" not in self.traits:
            return otq.SURPercentileAlgorithm(function, self.law, self.level)
        laws = {scenario: self.law_in(scenario) for scenario in FURTHER_TRAITS["scenario"]}
        return otq.SURScenarioAlgorithm(function, laws, self.level)

    def function(self, model):
        return ot.PythonFunction(len(self.marginals), self.traits["outputs"], func_sample=model)

    def result(self):
        if self.traits["design"].startswith("chosen"):
            algo = self.algorithm(self.function(self.solver))
            algo.setMaximumCallsNumber(self.runs)
            if "cheap" in self.traits:
                algo.setCheapModel(self.function(self.cheap_model), CHEAP_COST)
            algo.run()
        else:
            algo = self.algorithm(None)
            x, y = self.given_runs()
            algo.setInitialDesign(x, y)
            if "cheap" in self.traits:
                x = np.vstack([x, self.inputs(self.rng.random(((CHEAP_PER_COSTLY - 1) * len(x), x.shape[1])))])
                algo.tellCheap(x, self.cheap_model(x))
        return algo.getResult()[self.scenario] if "scenario" in self.traits else algo.getResult()


class Truth(NamedTuple):
    """By question, the first argument of its interval and the range of right answers, (2, cells)."""

    arguments: dict
    ranges: dict
    stored: np.ndarray  # by cell, the mean error of the quantile of as many stored runs


def truth_of(case):
    y = np.sort(
        case.model(case.inputs(qmc.Sobol(len(case.marginals), seed=0).random(REFERENCE_SIZE), case.scenario)), axis=0
    )
    size, level = len(y), case.level
    side, tail, rank = np.sign(level - 0.5), min(level, 1 - level), int(level * size)
    slack = int(np.sqrt(size * tail))  # one standard error of plain Monte Carlo, which Sobol' points beat
    thresholds = y[int(size * (0.5 + side * (0.5 - tail * case.rng.choice([0.1, 1, 4]))))]
    share = (y > thresholds).mean(axis=0)
    excess = side * np.maximum(side * (y - y[rank]), 0) / tail
    sides = np.array([[-1], [1]]) / np.sqrt(size)
    ranges = {
        "quantile": y[[rank - slack, rank + slack]],
        "probability": share + sides * np.sqrt(share * (1 - share)),
        "superquantile": y[rank] + excess.mean(axis=0) + sides * excess.std(axis=0),
    }
    draws = y[case.rng.integers(size, size=(200, case.runs))]
    stored = np.abs(np.quantile(draws, level, axis=1, method="hazen") - y[rank]).mean(axis=0)
    return Truth({"probability": thresholds}, ranges, stored)


class Outcome(NamedTuple):
    """How a case fared. Misses are shares of its cells, for each question."""

    traits: dict
    warned: bool
    missed: list
    gross: list
    open: float  # the share of the quantiles' intervals
    error: float  # of the quantile, over that of stored runs; NaN if that has none
    width: float  # half that of its interval in the median cell, likewise


def ends(interval):
    return np.array([interval.getLowerBound(), interval.getUpperBound()])


def audit(number, further=()):
    case = Case(number, further)
    return judged(case, truth_of(case), number)


def judged(case, truth, seed):
    misses = {0.95: [], 0.999: []}
    ot.RandomGenerator.SetSeed(seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        result = case.result()
        for question, method in QUESTIONS.items():
            least, most = truth.ranges[question]
            rounding = 1e-9 * np.abs(most)
            for confidence, shares in misses.items():
                low, high = ends(getattr(result, method)(truth.arguments.get(question), confidence))
                shares.append(float(np.mean((high < least - rounding) | (most + rounding < low))))
    least, most = truth.ranges["quantile"]
    value, stored = np.array(result.getQuantile()), truth.stored.mean() or np.nan
    error = np.maximum(least - value, value - most).clip(0).mean() / stored
    widths = np.ptp(ends(result.getConfidenceInterval()), axis=0) / 2
    is_open = float(np.mean(~np.isfinite(widths)))
    return Outcome(
        case.traits, bool(result.getWarnings()), *misses.values(), is_open, error, np.median(widths) / stored
    )
