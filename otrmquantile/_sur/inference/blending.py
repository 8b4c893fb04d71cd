"""A cell's estimate, drawn towards that of its runs alone where those are the more precise."""

import numpy as np

from otrmquantile._sur.inference.bands import Bands


def blended(modelled: Bands, alone: Bands) -> Bands:
    """The mean of two estimates, each weighing the inverse of its variance. The interval grows towards the other's.

    This is for the cells of a large field, which have no regimes. A process overshoots a jump, whereas the runs beside
    it agree.
    """
    ours, theirs = (np.diff(bands.ends(0.95), axis=0)[0] for bands in (modelled, alone))
    with np.errstate(invalid="ignore"):
        shares = np.nan_to_num((ours / np.hypot(ours, theirs)) ** 2)
        table = modelled.table + np.nan_to_num(shares * (modelled.widened(alone.table).table - modelled.table))
    values = modelled.values + np.nan_to_num(shares * (alone.values - modelled.values))
    return Bands(modelled.values, table).moved_to(values)
