"""How the runs cover the input law, and what they leave unknown whatever their outputs."""

from functools import cached_property

import numpy as np
from scipy.special import gammaln, kolmogorov, ndtr

from otrmquantile._core.arrays import Array, Indices, Mask
from otrmquantile._sur.basics.domain import Domain
from otrmquantile._sur.basics.runs import Runs
from otrmquantile._sur.inference.half_spaces import half_space_around, unusual_gap
from otrmquantile._sur.inference.intervals import SCORES
from otrmquantile._sur.inference.unknown import Reason, Unknown, share_bounds
from otrmquantile._sur.population.space import InputSpace

_HELD_SHARE, _CHANCE = 0.45, 0.01  # one input at a time holds each in about half of the runs, at an improbable value
_NAMED_SCORE = 0.4  # of the greatest: an input whose mean score in a gap is smaller does not place it
_NAMED_INPUTS, _NAMED_VALUES = 3, 8  # a message lists up to so many
_FALSE_ALARMS = 0.001  # the share of random samples that are not taken for one
_ADD_RUNS = "Raise the budget, or add runs there."


class DesignCoverage:
    """Some finished runs against an input law. A mask of runs has a value for each run of the study.

    ``overlap`` is the share of a design for all the study's laws that falls within this one. ``cheap_runs`` is the
    number of runs of a cheap model that the surrogate follows: they show the slopes too.
    """

    def __init__(self, space: InputSpace, domain: Domain, runs: Runs, overlap: float, cheap_runs: int) -> None:
        self.space = space
        self.finished = ~runs.unfinished
        self._domain = domain
        self._overlap = overlap
        self._cheap_runs = cheap_runs
        self._guided = runs.guided[self.finished]
        self._inputs = runs.inputs[self.finished]
        self._varying = np.flatnonzero(domain.varies).tolist()
        self._failures: dict[tuple[int, ...], Unknown] = {}  # every output and level asks for them

    @cached_property
    def is_sample(self) -> bool:
        """Whether the runs are spread like a random sample: none was chosen, and they pass Kolmogorov's test."""
        if self._guided.any() or self.gaps:
            return False
        runs, pilot = len(self._inputs), np.sort(self.space.pilot, axis=0)
        distance = 0.0
        for index in self._varying:
            values, counts = np.unique(self._inputs[:, index], return_counts=True)
            # Between the runs, so that rounding them changes nothing.
            of_law = pilot[:, index].searchsorted(values[:-1] + np.diff(values) / 2) / len(pilot)
            distance = max(distance, np.abs(np.cumsum(counts)[:-1] / runs - of_law).max(initial=0))
        return bool(kolmogorov(np.sqrt(runs) * distance) * max(len(self._varying), 1) > _FALSE_ALARMS)

    @cached_property
    def masses(self) -> Array:
        """The share of the law that each run stands for: in a sample an equal one, and else what is nearest to it."""
        masses = np.zeros(len(self.finished))
        if self.is_sample:
            masses[self.finished] = 1 / len(self._inputs)
        else:
            masses[self.finished] = self._domain.nearest_shares(self.space.pilot, self._inputs)
        return masses

    @cached_property
    def gaps(self) -> list[Unknown]:
        """The first way in which the runs leave out much of the law, if there is one."""
        for check in (self._too_few_runs, self._narrow_input, self._held_input, self._gap):
            if unknown := check():
                return [unknown]
        return []

    @cached_property
    def never_run(self) -> dict[int, Unknown]:
        """By input, the categories that no run has.

        They are exchangeable with those that were run, so only some of them are likely to be worse than any of those.
        """
        found = {}
        for index, (values, probabilities, seen) in self.space.never_run(self._inputs).items():
            worst_first = np.append(0, np.cumsum(np.sort(probabilities)[::-1]))
            bounds = worst_first[_beyond_all(len(values), seen)][:, None]
            shown = " or ".join(f"{value:.6g}" for value in values[:_NAMED_VALUES])
            if len(values) > _NAMED_VALUES:
                shown += f" or {len(values) - _NAMED_VALUES} other values"
            reason = Reason(
                f"no run has the input {self.space.law.names[index]!r} at {shown}, which may be a case apart",
                "Add a run for each such value, or raise the budget.",
            )

            def region(points: Array, index: int = index, values: Array = values) -> Mask:
                return np.isin(points[:, index], values)

            found[index] = Unknown(reason, probabilities.sum(keepdims=True), bounds, region)
        return found

    def failures(self, failed: Mask) -> list[Unknown]:
        """The part of the law that some failed runs stand for."""
        numbers = tuple(np.flatnonzero(failed).tolist())
        if numbers and numbers not in self._failures:
            self._failures[numbers] = self._around_failures(np.array(numbers))
        return [self._failures[numbers]] if numbers else []

    def _around_failures(self, numbers: Indices) -> Unknown:
        reason = Reason(
            f"{len(numbers)} of {len(self._inputs)} runs failed, and may hide any output",
            "Mend the solver there, or return infinity where the worst has happened. "
            "If the failures are chance, call setRandomFailures(True).",
        )
        # A region too small for the pilot to see still has some probability.
        return self.around(numbers, reason, least=0.5 / len(self.space.pilot))

    def around(self, numbers: Indices, reason: Reason, side: int = 0, least: float = 0.0) -> Unknown:
        """The part of the law that may behave as the runs with these numbers do, and unlike the others.

        It is at least what is nearest to them. A chosen run may lie at the far end of its region, and stand for little:
        so that region may also be the largest half-space that has one of them and no other run.
        """
        is_marked = np.isin(np.flatnonzero(self.finished), numbers)
        inside, outside = self._inputs[is_marked], self._inputs[~is_marked]
        half_space = None if self.is_sample else half_space_around(self.space, inside, outside)

        def region(points: Array) -> Mask:
            is_nearer = self._domain.clearance(points, inside) < self._domain.clearance(points, outside)
            return is_nearer if half_space is None else is_nearer | half_space(points)

        shares = np.array([max(self.masses[numbers].sum(), least)])
        bounds = share_bounds(np.array([len(inside)]), shares)
        if half_space is not None:
            bounds = np.maximum(bounds, region(self.space.pilot).mean())
        return Unknown(reason, shares, bounds, region, side, inside)

    def _too_few_runs(self) -> Unknown | None:
        runs, inputs = len(self._inputs), len(self._varying)
        if max(runs, self._cheap_runs) > inputs:
            return None
        what = f"{runs} runs are too few for {inputs} inputs, and cannot even show a slope along each"
        return Unknown.exactly(Reason(what, "Allow two runs for each input, or more."), 1.0)

    def _narrow_input(self) -> Unknown | None:
        shares = self.space.thinly_spanned(self._inputs, self._domain)
        if not shares:
            return None
        index = min(shares)
        least, greatest = self._inputs[:, index].min(), self._inputs[:, index].max()
        low, high = np.quantile(self.space.pilot[:, index], [0.01, 0.99])
        reason = Reason(
            f"the runs cover only {shares[index]:.0%} of the law of the input {self.space.law.names[index]!r}, "
            f"from {least:.4g} to {greatest:.4g}, where it mostly lies from {low:.4g} to {high:.4g}",
            f"Check that it is the right column, in the right unit. {_ADD_RUNS}",
        )
        return Unknown.exactly(reason, 1 - shares[index], lambda x: (x[:, index] < least) | (greatest < x[:, index]))

    def _held_input(self) -> Unknown | None:
        """Whether the runs vary one input at a time, or hold one: hardly any is then off every held value."""
        held = {index: rows for index in self._varying if (rows := self._held_rows(index)).any()}
        if not held or np.count_nonzero(~np.any(list(held.values()), axis=0)) > 2 * len(self._varying) + 2:
            return None
        index = max(held, key=lambda index: held[index].sum())
        reason = Reason(
            f"the input {self.space.law.names[index]!r} has the same value in {held[index].sum()} of the "
            f"{len(self._inputs)} runs, which do not show how the inputs act together",
            "Raise the budget, or add runs in which they all vary.",
        )
        return Unknown.exactly(reason, 1.0)

    def _held_rows(self, index: int) -> Array:
        """The runs at a value that far more of them have than the law, however it was rounded, would give."""
        column, of_law = self._inputs[:, index], self.space.pilot[:, index]
        values, counts = np.unique(column, return_counts=True)
        value, share = values[counts.argmax()], counts.max() / len(column)
        if len(column) <= 5 or np.ptp(of_law) == 0 or np.mean(of_law == value) >= _CHANCE:
            return np.full(len(column), False)
        rounded_to_it = np.mean(np.searchsorted(values[:-1] + np.diff(values) / 2, of_law) == counts.argmax())
        return (column == value) & (share > max(_HELD_SHARE, 2 * rounded_to_it))

    def _gap(self) -> Unknown | None:
        # The runs that a criterion chose crowd one contour, so the others must cover the law on their own.
        spread_runs = max(round(self._overlap * np.count_nonzero(~self._guided)), 1)
        gap = unusual_gap(self.space, self._inputs, spread_runs)
        if gap is None:
            return None
        points = self.space.pilot[gap(self.space.pilot)]
        scores, typical = self.space.normal_scores(points).mean(axis=0), np.quantile(points, 0.5, 0, method="nearest")
        leading = [
            index for index in np.argsort(-np.abs(scores)) if abs(scores[index]) >= _NAMED_SCORE * np.abs(scores).max()
        ]
        place = " while ".join(
            f"the input {self.space.law.names[index]!r} is {'high' if scores[index] > 0 else 'low'} "
            f"(around {typical[index]:.4g})"
            for index in leading[:_NAMED_INPUTS]
        )
        share = len(points) / len(self.space.pilot)
        what = f"the runs leave out {share:.0%} of the input law: there is none where {place}"
        return Unknown.exactly(Reason(what, _ADD_RUNS), share, gap)


def _beyond_all(unseen: int, seen: int) -> Indices:
    """By score, a bound on how many of some unseen values rank beyond all the seen ones, if any order is as likely."""
    counts = np.arange(1, unseen + 1)
    log_chances = gammaln(unseen + 1) - gammaln(unseen + 1 - counts)
    log_chances -= gammaln(unseen + seen + 1) - gammaln(unseen + seen + 1 - counts)  # that the first so many are unseen
    return np.sum(np.exp(log_chances) > ndtr(-SCORES)[:, None], axis=1)
