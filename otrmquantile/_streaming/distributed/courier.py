"""On a client: taking requests straight to the owners of their chunks, whoever these now are."""

import asyncio
import time
from collections import defaultdict
from concurrent.futures import Future, wait
from typing import Any

from distributed.protocol import to_serialize

from otrmquantile._streaming.distributed.register import look_up

_USUAL_TTL = 300.0  # seconds: Dask's default for worker-ttl, taken where the cluster has none
_RESTART = 60.0  # seconds for a worker to start again


class Courier:
    """Knows each chunk's owner, as the scheduler last said, and asks again when one does not answer."""

    def __init__(self, client: Any, name: str) -> None:
        self.client, self.name = client, name
        self.settings: dict[str, Any] = {}
        self.refresh()

    def refresh(self, with_runs: bool = False) -> list[int]:
        """Return the runs that have begun, if asked for."""
        entry = self.client.run_on_scheduler(look_up, self.name, with_runs)
        if entry is None or self.settings not in ({}, entry["settings"]):
            raise ValueError(
                f"There is no DistributedQuantile named {self.name!r} on this cluster, or it has been closed."
            )
        self.settings, self._grants, self.losses = entry["settings"], entry["grants"], entry["losses"]
        # Dask looks for silent workers once in each worker-ttl, so it may take twice that to remove one.
        self._patience = 2 * (entry["ttl"] or _USUAL_TTL) + _RESTART
        return list(entry["begun"])

    def require_whole(self) -> None:
        if self.losses and not self.settings["checkpoint"]:
            raise RuntimeError(
                f"{self.losses} chunks of {self.name!r} were lost with their worker, and there is no checkpoint to "
                "restore them from. Start again, with checkpoint=folder."
            )

    def ask(self, method: str, requests: dict[int, tuple[Any, ...]]) -> dict[int, Any]:
        """By chunk. Every request may be repeated without harm, so one that got no answer is sent again."""
        answers: dict[int, Any] = {}
        deadline = time.monotonic() + self._patience
        while True:
            self.require_whole()
            by_owner, grants = defaultdict(list), self._grants
            for number in (number for number in requests if number not in answers and grants[number]):
                by_owner[tuple(grants[number][:2])].append(number)
            calls = {
                self._send(owner, method, [(n, grants[n][2], *requests[n]) for n in numbers]): numbers
                for owner, numbers in by_owner.items()
            }
            while late := wait(calls, timeout=1.0).not_done:
                self.refresh()
                for call in late:
                    numbers = calls[call]
                    if self._grants[numbers[0]] != grants[numbers[0]]:
                        call.cancel()
                        del calls[call]
            for call, numbers in calls.items():
                # A worker that has only just joined may not have its plugin yet.
                reply = {} if isinstance(call.exception(), OSError) else call.result() or {}
                if "error" in reply:
                    raise RuntimeError(f"A worker could not serve {self.name!r}. {reply['error']}")
                answers.update(zip(numbers, reply.get("answers", ()), strict=False))
            if len(answers) == len(requests):
                return answers
            if time.monotonic() > deadline:
                cause = "answered" if all(grants[number] for number in requests) else "had room"
                raise TimeoutError(f"No worker has {cause} for {self.name!r} in {self._patience:.0f} seconds.")
            time.sleep(0.05)
            self.refresh()

    def _send(self, owner: tuple[str, ...], method: str, requests: list[Any]) -> Future[Any]:
        async def call() -> Any:
            address, identity = owner
            remote = getattr(self.client.rpc(address), self.settings["route"])
            return await remote(owner=identity, method=method, requests=to_serialize(requests), reply=True)

        return asyncio.run_coroutine_threadsafe(call(), self.client.loop.asyncio_loop)
