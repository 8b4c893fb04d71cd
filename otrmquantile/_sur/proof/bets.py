"""The bets against the claim that too much of the law exceeds a threshold, and the bound that they give.

The runs come in rounds. Before each, and for each threshold, a bet chooses a share to excuse and what the losses cost.
The forecasts guide that choice alone: whatever they say, if the claim is true, no bet's mean is above 1.

The wealth starts at the risk, and the claim is refuted if it ever reaches 1. By Ville's inequality (1939), a true
claim is refuted with a probability of at most that risk.
"""

from typing import NamedTuple

import numpy as np

from otrmquantile._core.arrays import Array, Indices
from otrmquantile._core.compiled import entry_point, inlined, wide
from otrmquantile._sur.proof.odds import Odds

_FEWEST_TO_TRADE = 3  # losses that end Wilks' test: with fewer, giving one up gains little, and may cost much
_WORTHWHILE = 1 / 8  # of the growth that a threshold's own bet promises: the limit's must promise more to replace it


class Rounds(NamedTuple):
    """What the bets on one cell see. All that is given by round comes from the runs of earlier rounds only."""

    starts: Indices  # of each round among the runs, and then the number of runs
    outputs: Array  # by run; infinite if it is not known
    covers: Indices  # by run, the first share that excuses it
    choices: Indices  # by round, how many shares may be chosen: only the first, which is nil, if there is no forecast
    thresholds: Array  # by round, in increasing order: each forecast serves from its own up to the next
    forecasts: Array  # of the probability of a loss, by round, threshold and share
    limits: Array  # by round, the threshold that the study means to refute; infinite if there is none


def upper_bound(rounds: Rounds, odds: Odds, risk: float) -> float:
    """The least threshold from which on every claim is refuted. From one candidate to the next, no bet changes."""
    changes = [rounds.outputs, rounds.thresholds[:, 1:].ravel(), rounds.limits, np.array([-np.inf])]
    candidates = np.unique(np.concatenate(changes))
    return _least_refuted(rounds, odds, risk, candidates[candidates < np.inf])


@entry_point
def _least_refuted(rounds: Rounds, odds: Odds, risk: float, candidates: Array) -> float:
    bound = np.inf
    for threshold in candidates[::-1]:
        if not wealth_of(rounds, odds, risk, threshold) >= 1:
            break
        bound = threshold
    return bound


@entry_point
def wealth_of(rounds: Rounds, odds: Odds, risk: float, threshold: float) -> float:
    """After the last run, or as soon as it reaches 1."""
    wealth = risk
    for index in range(len(rounds.choices)):
        if len(odds.risks):
            may_trade = odds.risks[0, 0, min(_FEWEST_TO_TRADE, odds.risks.shape[2] - 1)] <= risk
            wealth = _fixed_bet(rounds, index, threshold, odds, wealth, may_trade)
        else:
            wealth = _open_bet(rounds, index, threshold, odds, wealth)
        if not 0 < wealth < 1:
            break
    return wealth


@inlined
def _fixed_bet(rounds: Rounds, index: int, threshold: float, odds: Odds, wealth: float, may_trade: bool) -> float:
    """Buy a promise of 1 for fewer than k losses in all the runs left, and sell it after this round.

    With nothing excused, that is Wilks' test. Of the promises that the wealth can pay for, the likeliest is bought.
    Unless it ``may_trade`` losses for excuses, it only spends what Wilks' test leaves over.
    """
    forecast, prices = rounds.forecasts[index, _row(rounds, index, threshold)], odds.risks[index]
    best, share, allowed = -np.inf, 0, 0
    for candidate in range(rounds.choices[index]):
        count = wide(np.searchsorted(prices[candidate], wealth, side="right")) - 1
        if count == 0 or (count < allowed and not may_trade):
            break
        # As angles, the rates of a binomial law all have the same standard error.
        lead = odds.angles[index, count] - np.arcsin(np.sqrt(forecast[candidate]))
        if candidate == 0 or lead > best:
            best, share, allowed = lead, candidate, count
    left = allowed
    for run in range(rounds.starts[index], rounds.starts[index + 1]):
        left -= _is_lost(rounds, run, threshold, share)
    if left <= 0 or prices[share, allowed] == 0:
        return 0.0
    return wealth / prices[share, allowed] * odds.risks[index + 1, share, left]


@inlined
def _open_bet(rounds: Rounds, index: int, threshold: float, odds: Odds, wealth: float) -> float:
    """On each run, the likelihood ratio of the forecast to the claim: the wealth then grows fastest (Kelly, 1956).

    A threshold above the limit takes the limit's bet, so that it is refuted as soon as the limit is.
    """
    growth, share, forecast = _best_growth(rounds, index, threshold, odds.rates)
    if threshold > rounds.limits[index]:
        of_limit = _best_growth(rounds, index, rounds.limits[index], odds.rates)
        if of_limit[0] > _WORTHWHILE * growth:
            growth, share, forecast = of_limit
    if growth == 0:
        return wealth
    rate = odds.rates[share]
    wealth *= np.exp(-odds.fees[index, share])
    for run in range(rounds.starts[index], rounds.starts[index + 1]):
        wealth *= forecast / rate if _is_lost(rounds, run, threshold, share) else (1 - forecast) / (1 - rate)
        if wealth >= 1:
            break
    return wealth


@inlined
def _best_growth(rounds: Rounds, index: int, threshold: float, rates: Array) -> tuple[float, int, float]:
    """That of the log wealth in a run, with its share and its forecast. It is nil if no bet is favourable."""
    forecast = rounds.forecasts[index, _row(rounds, index, threshold)]
    best, share = 0.0, 0
    for candidate in range(rounds.choices[index]):
        own, rate = forecast[candidate], rates[candidate]
        if 0 < own < rate:
            growth = own * np.log(own / rate) + (1 - own) * np.log((1 - own) / (1 - rate))
            if growth > best:
                best, share = growth, candidate
    return best, share, forecast[share]


@inlined
def _row(rounds: Rounds, index: int, threshold: float) -> int:
    """Of the forecasts that serve a threshold."""
    return wide(np.searchsorted(rounds.thresholds[index, 1:], threshold, side="right"))


@inlined
def _is_lost(rounds: Rounds, run: int, threshold: float, share: int) -> bool:
    return rounds.outputs[run] > threshold and rounds.covers[run] > share
