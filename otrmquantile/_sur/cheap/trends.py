"""Giving the outputs of the costly model their cheap versions, and seeing what the runs make of them."""

from dataclasses import replace
from functools import partial

import numpy as np

from otrmquantile._core.arrays import Indices
from otrmquantile._sur.basics.runs import Runs
from otrmquantile._sur.cheap.draw import TrendedDraw
from otrmquantile._sur.cheap.marginal_likelihood import trended_marginal_likelihood
from otrmquantile._sur.cheap.posterior import CheapPosterior
from otrmquantile._sur.surrogate.groups import Chains
from otrmquantile._sur.surrogate.method import Method, Settings
from otrmquantile._sur.surrogate.outputs import Outputs
from otrmquantile._sur.surrogate.surrogate import Surrogate

_BY_CHANCE = 0.25  # of the cells of a field: so many may seem to follow a useless cheap model


def cheap_posterior(
    outputs: Outputs, cheap_runs: Runs, method: Method, chains: Chains, seed: list[int]
) -> CheapPosterior | None:
    """That of the outputs' cheap version, if it has enough runs. A basis or a kernel is not meant for it."""
    if not cheap_runs.done.any():
        return None
    if np.isinf(values := cheap_runs.values()).any():
        cheap_runs = cheap_runs.with_outputs(np.where(np.isinf(values), np.nan, values))
    runs = outputs.cells_of(cheap_runs, method.domain)
    has_noise = method.settings.has_noise(outputs.runs)
    own_method = Method(method.domain, Settings(noise="estimate" if has_noise else 0.0))
    if runs.done.sum() < own_method.fewest_runs:
        return None
    return CheapPosterior(replace(outputs, runs=runs), outputs.inputs, own_method, chains, seed)


def with_trend(outputs: Outputs, cheap: CheapPosterior) -> Outputs:
    return replace(outputs, marginal_likelihood=partial(trended_marginal_likelihood, cheap))


def follows_the_cheap_model(surrogate: Surrogate, regimes: Indices) -> bool:
    """Whether the posterior mode has it in its trend, in one of some regimes."""
    for regime in np.unique(regimes):
        modes = surrogate.groups(regime).drawn(None)
        following = sum(np.count_nonzero(mode.rhos) for _, mode in modes if isinstance(mode, TrendedDraw))
        if following > _BY_CHANCE * sum(len(cells) for cells, _ in modes):
            return True
    return False
