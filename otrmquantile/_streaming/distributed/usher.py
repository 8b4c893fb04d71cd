"""On a nanny: letting its worker hand its chunks over before it is stopped."""

from contextlib import suppress
from typing import Any

from distributed import NannyPlugin
from distributed.core import Status


class Usher(NannyPlugin):
    """``cluster.scale`` closes a nanny without retiring its worker, which then has four seconds before it is killed.

    A nanny waits for the teardown of its plugins first, however long that takes.
    """

    def __init__(self, route: str) -> None:
        self._route = route

    async def teardown(self, nanny: Any) -> None:
        """Either the field is closed, or this nanny is."""
        if nanny.status == Status.closing:
            with suppress(OSError):  # the scheduler is gone, and the worker saves what it can
                await getattr(nanny.scheduler, self._route)(action="drain", address=nanny.worker_address)
