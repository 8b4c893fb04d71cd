"""
The tunings of Robbins-Monro
============================

These are the experiments of B. Iooss, *Robust tuning of Robbins-Monro algorithm for quantile estimation
in iterative uncertainty quantification* (2020), with our default beside them. Each cell of an estimator
is one repetition of 1,000 runs.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

import otrmquantile as otq
from otrmquantile import RobbinsMonroScheme as Scheme

rng = np.random.default_rng(0)
size = 1000
laws = {"normal": stats.norm(), "uniform": stats.uniform(), "lognormal": stats.lognorm(1)}

# %%
# Trajectories
# ------------
# Thirty streams of normal runs, at the levels 0.05, 0.5 and 0.95. The exponent 0.5 never settles, and the
# exponent 1 settles too soon. The linear exponent and Kesten's rule search first, then converge.
levels, runs = [0.05, 0.5, 0.95], rng.standard_normal((size, 30))
schemes = {
    "exponent 0.5": Scheme(0.5, constant=1),
    "exponent 1": Scheme(1.0, constant=1),
    "linear exponent": Scheme("linear", constant=1, plannedSize=size),
    "Kesten's rule": Scheme(1.0, constant=1, kesten=True),
    "default": None,
}
figure, panels = plt.subplots(1, 5, figsize=(11, 3.2), sharey=True, layout="constrained")
for axes, (name, scheme) in zip(panels, schemes.items(), strict=True):
    estimator, paths = otq.IterativeQuantile(levels, runs.shape[1], scheme), []
    for block in np.split(runs, size // 5):
        estimator.increment(block)
        paths.append(np.array(estimator.getQuantiles()))
    for index, level in enumerate(levels):
        axes.plot(np.arange(5, size + 1, 5), np.array(paths)[:, index], f"C{index}", linewidth=0.3)
        axes.axhline(stats.norm.ppf(level), color="k", linewidth=0.8)
    axes.set(title=name, xlabel="runs", ylim=(-3, 3))
panels[0].set_ylabel("estimate")

# %%
# Error against the level
# -----------------------
# The mean squared error of 300 repetitions, over that of the quantile of the same runs, stored.
levels = np.linspace(0.05, 0.95, 19)
samples = {name: law.rvs((size, 300), random_state=rng) for name, law in laws.items()}


def error_ratios(name, scheme):
    estimator = otq.IterativeQuantile(levels, 300, scheme)
    estimator.increment(samples[name])
    truth, stored = laws[name].ppf(levels)[:, None], np.quantile(samples[name], levels, axis=0, method="hazen")
    return np.mean((np.array(estimator.getQuantiles()) - truth) ** 2, axis=1) / np.mean((stored - truth) ** 2, axis=1)


def compare(schemes):
    figure, panels = plt.subplots(1, 3, figsize=(11, 3.2), sharey=True, layout="constrained")
    print(f"{'geometric mean':20}", *(f"{name:>10}" for name in laws))
    for label, scheme in (schemes | {"default": None}).items():
        ratios = [error_ratios(name, scheme) for name in laws]
        print(f"{label:20}", *(f"{stats.gmean(ratio):10.2f}" for ratio in ratios))
        for axes, name, ratio in zip(panels, laws, ratios, strict=True):
            axes.semilogy(levels, ratio, "k" if scheme is None else "-", label=label)
            axes.set(title=name, xlabel="level")
    panels[0].set_ylabel("error ratio")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right center")


# %%
# **The exponent**, with the adaptive constant.
compare({f"exponent {x}": Scheme(x, plannedSize=size) for x in (0.6, 0.8, 1.0, "linear")})

# %%
# **The constant**, with the linear exponent.
compare({f"constant {x or 'adaptive'}": Scheme("linear", x, plannedSize=size) for x in (0.1, 1, 10, None)})

# %%
# **Averaging and Kesten's rule**, with the adaptive constant.
compare({"ARM": "ARM", "ARM, exponent 0.9": Scheme(0.9, averaging=True), "KRM": "KRM", "KARM": "KARM"})
plt.show()

# %%
# Beside the paper's conclusions
# ------------------------------
# We agree that the linear exponent is the best for the plain recursion, and that averaging wants a small
# exponent. We also agree that no fixed constant suits every law, and that the adaptive one is the safe choice.
#
# We differ on two points. The adaptive constant is not always the best: on the normal law the constant 1 beats
# it. And KARM, which the paper recommends, is less accurate here than averaging alone, on all three laws.
# On the whole, none of the paper's tunings is as accurate as the stored runs. The default is.
