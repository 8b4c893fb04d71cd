"""Linear algebra on one thread.

The matrices are small, so more threads gain nothing. On a machine that is busy with the model they wait
for each other, which is several times slower; and their number would change the rounding.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

_controller = cache(ThreadpoolController)


@contextmanager
def one_thread() -> Iterator[None]:
    with _controller().limit(limits=1, user_api="blas"):
        yield
