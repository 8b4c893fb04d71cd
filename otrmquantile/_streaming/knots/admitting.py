"""Making a knot of a run."""

from otrmquantile._core.compiled import inlined
from otrmquantile._core.lanes import LANES, load, store
from otrmquantile._streaming.knots.interpolation import runs_up_to
from otrmquantile._streaming.knots.pruning import NEW
from otrmquantile._streaming.knots.summary import Summary, end_at, knots_up_to


@inlined
def admit(summary: Summary, size: int, value: float) -> int:
    """Return the new number of knots."""
    values, ranks, favours = summary.values, summary.ranks, summary.favours
    place = knots_up_to(summary, size, value)
    if place > 1 and values[place - 2] == value:  # one more run of a tie
        for first in range(place - 1, size, LANES):
            store(ranks, first, load(ranks, first) + 1.0)
        return size

    rank = runs_up_to(summary, size, place - 1, value) + 1
    for first in range(place + (size - 1 - place) // LANES * LANES, place - 1, -LANES):
        store(values, first + 1, load(values, first))
        store(ranks, first + 1, load(ranks, first) + 1.0)
        store(favours, first + 1, load(favours, first))
    values[place], ranks[place], favours[place] = value, rank, NEW
    end_at(summary, size + 1)
    return size + 1
