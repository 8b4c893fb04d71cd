"""The audit: random studies with awkward outputs, laws and runs, each against brute force.

The method is worked out on the cases of the part "tuning". The manual gives the figures of the part "reported".
After any change to SUR, run the part "sample", which takes a minute or two.
"""

from functools import partial

import numpy as np

from benchmarks.command import run, sized
from benchmarks.report import geometric_mean, goal, table
from benchmarks.sur.audit_cases import FURTHER_TRAITS, QUESTIONS, TRAITS, audit
from benchmarks.sur.studies import workers


def warned(verdicts):
    return float(np.mean([verdict.warned for verdict in verdicts]))


def unwarned_means(verdicts, field):
    """The share of misses for each question, among the studies with no warning."""
    return np.mean([getattr(verdict, field) for verdict in verdicts if not verdict.warned] or [[0] * 3], axis=0)


def typical(verdicts, field):
    """The geometric mean of an error or a width, among the studies with no warning."""
    values = np.array([getattr(verdict, field) for verdict in verdicts if not verdict.warned])
    values = values[~np.isnan(values)]
    return geometric_mean(values.clip(0.01, 100)) if len(values) else np.nan


def row(name, verdicts):
    misses = [" ".join(f"{x:.2f}" for x in unwarned_means(verdicts, field)) for field in ("quiet", "gross")]
    return [name, len(verdicts), warned(verdicts), *misses, typical(verdicts, "error"), typical(verdicts, "width")]


def measure(numbers, *further):
    verdicts = list(workers().map(partial(audit, further=further), sized(numbers, numbers[:2])))
    groups = {"all": verdicts}
    for trait, options in (TRAITS | {name: FURTHER_TRAITS[name] for name in further}).items():
        groups |= {f"{trait} {x}": [each for each in verdicts if each.traits[trait] == x] for x in options}
    table(
        "Misses are those of the quantile, a probability and the superquantile",
        ["", "cases", "warn", "quiet misses", "gross misses", "error", "half-width"],
        [row(name, own) for name, own in groups.items() if own],
    )
    for field, most in (("quiet", 0.06), ("gross", 0.015)):
        for question, share in zip(QUESTIONS, unwarned_means(verdicts, field), strict=True):
            goal(f"{field} misses of the {question}", share, "<=", most)
    for design, most in (("chosen", 0.08), ("random", 0.35)):
        if own := groups[f"design {design}"]:
            goal(f"studies of {design} runs that warn", warned(own), "<=", most)
    goal("error over that of stored runs", typical(verdicts, "error"), "<=", 0.12)
    goal("half-width over the same", typical(verdicts, "width"), "<=", 0.5)


def reported():
    measure(range(150))


def tuning():
    measure(range(150, 390))


def scenarios():
    """Each study has three input laws, of which one is judged."""
    measure(range(60), "scenario")


def cheap():
    """Each study has a cheap model, and a third fewer runs."""
    measure(range(60), "cheap")


def sample():
    measure(range(150, 170))


if __name__ == "__main__":
    run(reported, tuning, scenarios, cheap, sample)
