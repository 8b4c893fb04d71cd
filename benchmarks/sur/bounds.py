"""How often SUR's one-sided 95% bounds hold, on the smooth and the rough models."""

import numpy as np
import openturns as ot

from benchmarks.command import run, some
from benchmarks.report import goal
from benchmarks.sur import rough
from benchmarks.sur.problems import PROBLEMS, Problem, vectorised
from benchmarks.sur.studies import over_seeds, study


def of_study(name, seed):
    problem = PROBLEMS.get(name)
    if problem is None:
        model = rough.REPORTED[name]
        function, law = vectorised(model.outputs, len(model.marginals)), ot.JointDistribution(model.marginals)
        problem = Problem(function, law, model.level, model.budget // 3, model.budget, rough.reference(name)[0], np.nan)
    result = study(problem, seed).getResult()
    return result.getLowerBound()[0] <= problem.quantile, problem.quantile <= result.getUpperBound()[0]


def bounds():
    names = some(PROBLEMS | rough.REPORTED, "branin-85")
    shares = np.vstack([over_seeds(of_study, 10, name) for name in names])
    goal(f"share over {len(shares)} studies, on the worse side", shares.mean(axis=0).min(), ">=", 0.9)


if __name__ == "__main__":
    run(bounds)
