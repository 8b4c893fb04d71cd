"""Seeded studies of each kind, with a digest of every answer. A change that must keep the numbers keeps this output.

Run it before the change and after, on one machine: the chains magnify the last bits, which differ by processor.
"""

import hashlib
import pickle
import re
import warnings

import numpy as np
import openturns as ot

import otrmquantile as otq
from benchmarks.command import run, some
from benchmarks.sur.problems import vectorised
from benchmarks.sur.studies import workers

NORMAL = ot.Normal(2)
MATERIALS = ot.JointDistribution([ot.Normal(), ot.FiniteDiscreteDistribution([[0], [1], [2], [3], [4]])])
DICE = ot.JointDistribution([ot.FiniteDiscreteDistribution([[1], [2], [3]])] * 2)
PLACES = np.linspace(0, 1, 12)


def smooth(x):
    return np.exp(x[:, 0] / 2) + np.sin(2 * x[:, 1])


def noisy(x):
    return smooth(x) + 0.2 * np.ravel(ot.Normal().getSample(len(x)))


def switch(x):
    return smooth(x) + 12 * (x[:, 0] > 1)


def field(x):
    """Some cells are often dry, and the last jumps."""
    return np.column_stack([np.maximum(smooth(x)[:, None] - 2 * PLACES + PLACES * x[:, [1]], 0), switch(x)])


def function_of(formula):
    cells = np.size(formula(np.zeros((1, 2))))
    if cells == 1:
        return vectorised(formula, 2)
    return ot.PythonFunction(2, cells, func_sample=lambda x: formula(np.array(x)))


def chosen(formula, law=NORMAL, levels=0.95, calls=20, cheap=None, proof=None, **settings):
    kind = otq.SURScenarioAlgorithm if isinstance(law, dict) else otq.SURPercentileAlgorithm
    algo = kind(function_of(formula), law, levels)
    algo.setMaximumCallsNumber(calls)
    for name, value in settings.items():
        getattr(algo, f"set{name}")(value)
    if cheap:
        algo.setCheapModel(function_of(cheap), 0.05)
    if proof:
        algo.setThreshold(proof, guaranteed=True)
    algo.run()
    return algo.getResult()


def given(formula, law=NORMAL, runs=70):
    inputs = law.getSample(runs)
    algo = otq.SURPercentileAlgorithm(None, law, 0.95)
    algo.setInitialDesign(inputs, formula(np.array(inputs)))
    return algo.getResult()


def laws(*means):
    return {mean: ot.Normal([mean, 0], [1, 1]) for mean in means}


STUDIES = {
    "smooth": lambda: chosen(smooth, levels=[0.05, 0.95]),
    "rare": lambda: chosen(smooth, levels=1 - 1e-5, calls=16),
    "hybrid": lambda: chosen(smooth, calls=12, Criterion="hybrid", Estimator="simulation"),
    "precision": lambda: chosen(smooth, calls=30, MaximumCoefficientOfVariation=0.05),
    "switch": lambda: chosen(switch, levels=[0.5, 0.9], calls=24),
    "dry": lambda: chosen(lambda x: np.maximum(smooth(x) - 1.5, 0), levels=0.6),
    "failing": lambda: chosen(lambda x: np.where(x[:, 1] > 1.6, np.nan, smooth(x)), levels=0.7),
    "categorical": lambda: chosen(lambda x: x[:, 0] + np.cos(5 * x[:, 1]), MATERIALS),
    "exhaustive": lambda: chosen(smooth, DICE, 0.8),
    "noise": lambda: chosen(noisy, Noise="estimate", BlockSize=3),
    "stochastic": lambda: chosen(noisy, calls=24, Stochastic=True, BlockSize=4),
    "two outputs": lambda: chosen(lambda x: field(x)[:, [0, -1]], calls=18, Threshold=5.0),
    "field": lambda: chosen(field, levels=0.9, Threshold=3.0),
    "cheap": lambda: chosen(smooth, calls=14, cheap=lambda x: smooth(x) + x[:, 0] / 9),
    "cheap field": lambda: chosen(field, levels=0.9, calls=10, cheap=lambda x: 1.1 * field(x)),
    "scenarios": lambda: chosen(smooth, laws(0, 0.5, 1), Threshold=3.5),
    "scenarios of a field": lambda: chosen(field, laws(0, 0.5), 0.9, calls=14, Threshold=30.0),
    "proof": lambda: chosen(smooth, levels=0.8, calls=60, proof=3.5),
    "proofs of scenarios": lambda: chosen(smooth, laws(0, 0.5), 0.8, calls=60, proof=4.5),
    "given": lambda: given(smooth),
    "given, rounded": lambda: given(lambda x: np.round(4 * smooth(x))),
    "given, with sentinels": lambda: given(lambda x: np.where(x[:, 1] > 1.5, -999, smooth(x))),
    "given, with infinities": lambda: given(lambda x: np.where(x[:, 0] > 1.8, np.inf, smooth(x))),
    "given field with gaps": lambda: given(lambda x: np.where(x[:, [1]] > 2 + np.arange(13), np.nan, field(x))),
}


def ends(interval):
    return [interval.getLowerBound(), interval.getUpperBound()]


def answers(result):
    level = result.getLevels()[-1]
    threshold = np.nan_to_num(result.getQuantile(level), posinf=0)
    found = {
        "runs": result.getInputSample(),
        "quantiles": [result.getQuantiles(), *ends(result.getConfidenceInterval(level, 0.9))],
        "another level": [result.getQuantile(0.75), result.getUpperBound(0.75)],
        "probability": [result.getExceedanceProbability(threshold), *ends(result.getExceedanceInterval(threshold))],
        "superquantile": [result.getSuperquantile(level), *ends(result.getSuperquantileInterval(level))],
        "unknown": [result.getUnknownProbability(), [result.getFailedProbability()], result.getSuspectRuns()],
        "history": result.getQuantileHistory(),
        "stored": ends(pickle.loads(pickle.dumps(result)).getConfidenceInterval(level)),
    }
    if result.getStopReason() != "exhausted":
        found["metamodel"] = [result.getMetaModel()([0.3, 1.0]), np.ravel(result.getLeaveOneOutScore())]
        found["factors"] = [result.getImportanceFactors(level)]
    return found


def digest(parts):
    return hashlib.sha256(b"".join(np.array(part, float).tobytes() for part in parts)).hexdigest()[:8]


def pins(name):
    """A line for each answer. Of a summary, the numbers and the verdicts count, and not its wording."""
    ot.RandomGenerator.SetSeed(0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        result = STUDIES[name]()
        own = result[0.5] if isinstance(result, otq.SURScenarioResult) else result
        lines = [f"{name}, {question}: {digest(parts)}" for question, parts in answers(own).items()]
        said = re.findall(r"-?\d+(?:\.\d+)?|below|above|undecided", str(result))
        return [*lines, f"{name}, summary: {' '.join(said)}"]


def studies():
    for lines in workers().map(pins, some(STUDIES, "smooth")):
        print(*lines, sep="\n", flush=True)


if __name__ == "__main__":
    run(studies)
