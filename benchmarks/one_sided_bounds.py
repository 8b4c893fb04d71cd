"""How often the one-sided 95% bounds hold: python benchmarks/one_sided_bounds.py"""

import numpy as np
import openturns as ot
import sur_rough
from awkward_laws import AWKWARD, ROUNDED
from laws import CONTINUOUS, DISCRETE
from report import goal, machine
from streaming_accuracy import THREE, fed
from sur_problems import PROBLEMS, Problem, vectorised
from sur_studies import Workers, study


def share_held(estimates, level, truth):
    return np.mean(np.array(estimates.getLowerBound(level)) <= truth), np.mean(
        truth <= np.array(estimates.getUpperBound(level))
    )


def of_streams():
    rng, shares = np.random.default_rng(0), []
    for law in (CONTINUOUS | DISCRETE | AWKWARD | ROUNDED).values():
        for size in 100, 2000:
            estimator = fed(law.rvs((size, 2000), random_state=rng), THREE)
            shares += [share_held(estimator, level, truth) for level, truth in zip(THREE, law.ppf(THREE), strict=True)]
    goal(f"streams: least share, the mean being {np.mean(shares):.3f}", np.min(shares), ">=", 0.93)


def of_study(name, seed):
    problem = PROBLEMS.get(name)
    if problem is None:
        model = sur_rough.REPORTED[name]
        function, law = vectorised(model.outputs, len(model.marginals)), ot.JointDistribution(model.marginals)
        problem = Problem(
            function, law, model.level, model.budget // 3, model.budget, sur_rough.reference(name)[0], np.nan
        )
    return share_held(study(problem, seed).getResult(), problem.level, problem.quantile)


if __name__ == "__main__":
    machine()
    of_streams()
    with Workers() as pool:
        shares = np.vstack([pool.over_seeds(of_study, 10, name) for name in (*PROBLEMS, *sur_rough.REPORTED)])
    goal(f"SUR: share over {len(shares)} studies, on the worse side", shares.mean(axis=0).min(), ">=", 0.9)
