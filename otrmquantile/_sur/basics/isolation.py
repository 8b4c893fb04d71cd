"""Numerics that nothing else in the process can alter.

The matrices are small, so more threads gain nothing. On a machine that is busy with the model they wait
for each other, which is several times slower; and their number would change the rounding.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

from otrmquantile._openturns.resources import usual_resources
from otrmquantile._openturns.signals import ordinary_ctrl_c

_controller = cache(ThreadpoolController)


@contextmanager
def isolated() -> Iterator[None]:
    with ordinary_ctrl_c(), usual_resources(), _controller().limit(limits=1, user_api="blas"):
        yield
