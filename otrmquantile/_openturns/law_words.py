"""An input law in a line of text."""

import textwrap

import openturns as ot

from otrmquantile._openturns.routes import class_of, is_table

_SHOWN_INPUTS = 12  # at most, so that a summary fits on a page
_LONGEST = 200  # characters of one law: OpenTURNS prints every point of a mixture or a kernel smoothing
_MOST_POINTS = 8  # of a table that is shown whole


def law_in_words(law: ot.Distribution) -> str:
    """Each input with its own law, where OpenTURNS has one at hand; and how they depend on each other."""
    names, kind = list(law.getDescription()), class_of(law)
    shown = names[:_SHOWN_INPUTS]
    more = f" and {len(names) - len(shown)} more" if len(names) > len(shown) else ""
    if len(names) == 1 or kind not in ("JointDistribution", "Normal"):
        return f"{', '.join(shown)}{more} ~ {_named(law)}"
    if kind == "Normal":
        marginals = [law.getMarginal(index) for index in range(len(shown))]
        dependence = "independent" if law.hasIndependentCopula() else f"with {_named(law.getCopula())}"
    else:
        marginals, core = law.getImplementation().getDistributionCollection(), law.getImplementation().getCore()
        dependence = "independent" if class_of(core) == "IndependentCopula" else f"with {_named(core)}"
    parts = [f"{name} ~ {_named(marginal)}" for name, marginal in zip(shown, marginals, strict=False)]
    return f"{'; '.join(parts)}{more}; {dependence}"


def _named(law: ot.Distribution) -> str:
    if is_table(law) and (points := law.getSupport().getSize()) > _MOST_POINTS:
        return f"{class_of(law)} on {points} points"
    return textwrap.shorten(str(law), _LONGEST, placeholder=" ...")
