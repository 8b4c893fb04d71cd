"""Where the hidden runs of a bin lie. This is the only place where distances count."""

import numpy as np

from otrmquantile._core.compiled import inlined
from otrmquantile._streaming.knots.summary import Summary


@inlined
def runs_up_to(summary: Summary, size: int, knot: int, value: float) -> float:
    """The runs that are at most ``value``, given the last knot that is: -1 if there is none."""
    values, ranks = summary.values, summary.ranks
    if knot < 0:
        return 0.0
    if knot == size - 1 or value == values[knot] or ranks[knot + 1] - ranks[knot] <= 1:
        return ranks[knot]
    # A rational quadratic is monotone for any end slopes (Gregory and Delbourgo, 1982).
    left, right = _end_slope(summary, size, knot, knot - 1), _end_slope(summary, size, knot, knot + 1)
    if left == 0:
        left = 1 / right if right else 1.0
    if right == 0:
        right = 1 / left
    width = values[knot + 1] - values[knot]
    before, after = (value - values[knot]) / width, (values[knot + 1] - value) / width
    below, above = before * (before + left * after), after * (after + right * before)
    share = below / (below + above)
    return ranks[knot] + (ranks[knot + 1] - ranks[knot] - 1) * (share if 0 <= share <= 1 else 0.5)


@inlined
def _end_slope(summary: Summary, size: int, own: int, other: int) -> float:
    """The density where a bin meets its neighbour, over the bin's mean density. Zero if the neighbour cannot tell.

    The narrower bin knows better. So the runs of a bin that spans a gap in the support stay by its ends.
    """
    values, ranks = summary.values, summary.ranks
    if other < 0 or other + 1 >= size or values[other + 1] == values[other]:
        return 0.0
    ours, theirs = ranks[own + 1] - ranks[own], ranks[other + 1] - ranks[other]
    widths = (values[own + 1] - values[own]) / (values[other + 1] - values[other])
    ratio, noise = widths * theirs / ours, 1 + np.sqrt((ours + theirs) / (ours * theirs))
    ratio = min(max(1.0, ratio / noise), ratio * noise)
    return (1 + widths * ratio) / (1 + widths)
