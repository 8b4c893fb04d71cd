"""Ties: holding a marker on a value that the output takes again and again.

Robbins-Monro only hovers around such an atom, and crawls through the empty gap to the next.
So once a marker has landed twice on one value, the runs below and on it are counted. The
counts say whether the atom is the quantile, how surely, and when to jump to its neighbour.
"""

import numpy as np

from otrmquantile._core.arrays import Array
from otrmquantile._core.compiled import inlined, wide
from otrmquantile._streaming.memory import Counts
from otrmquantile._streaming.newton.distance_code import INFINITE, Codes, encode
from otrmquantile._streaming.newton.holes import HOLE_CERTAIN

_JUMP_EVIDENCE = 0.25  # in standard deviations of the count; it stops a marker from flickering


@inlined
def follow_atoms(
    level: float,
    values: Array,
    counts: Counts,
    marker: Array,
    anchor: Array,
    equal: Counts,
    below: Counts,
    gap_below: Codes,
    gap_above: Codes,
) -> None:
    """Count one run against each cell's atom, then hold the marker there or move it to the next."""
    for cell in range(len(values)):
        y, atom, q = values[cell], anchor[cell], marker[cell]
        wanted = level * counts[cell]
        tied = equal[cell] > 0
        confirmed = (not tied) & (y == atom) & (y == q)

        # A newly found atom has no past: take it that the marker was where it should be.
        under = np.floor(wanted - 0.5) if confirmed else float(below[cell]) + (tied & (y < atom))
        under = max(under, 0.0)
        on = float(equal[cell]) + ((tied & (y == atom)) | confirmed)
        down = INFINITE if confirmed else wide(gap_below[cell])
        up = INFINITE if confirmed else wide(gap_above[cell])

        code = encode(abs(y - atom))
        too_high, too_low = under - wanted, wanted - under - on
        excess = max(too_high, too_low)
        holds = (on > 0) & (excess <= 0)
        overdue = tied & (excess > 1) & (excess**2 > _JUMP_EVIDENCE**2 * wanted * (1 - level))
        rises = overdue & (too_low > 0) & (y > atom) & (y >= q) & (code == up)
        falls = overdue & (too_high > 0) & (y < atom) & (y <= q) & (code == down)
        jumps = rises | falls
        leaves = (y == q) & (y != atom) & (not holds)

        down = min(down, code) if tied & (y < atom) else down
        up = min(up, code) if tied & (y > atom) else up
        # Across a jump the count between the two atoms carries over, and with it the evidence.
        # The new atom's past is unknown, and is taken as a part of the old one's.
        landed = np.ceil(excess + min(on / 2, 3 * excess))
        under = under + on if rises else (max(under - landed, 0.0) if falls else under)
        # An atom often borders a hole, so leaving one is cause for suspicion.
        below[cell] = float(HOLE_CERTAIN) if tied & leaves & (not jumps) else under
        equal[cell] = landed if jumps else (0.0 if leaves else on)
        gap_below[cell] = code if rises else (INFINITE if falls else down)
        gap_above[cell] = code if falls else (INFINITE if rises else up)
        anchor[cell] = y if jumps | leaves else atom
        marker[cell] = y if jumps else (atom if holds else q)
