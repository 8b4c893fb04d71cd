"""On the scheduler: which worker owns each chunk, and which runs have begun.

A chunk has one owner at a time, and gets another only once that one has handed it over or has died. Pieces never pass
through here. A chunk does while it changes hands, if there is no checkpoint to leave it in.
"""

import asyncio
import itertools
import math
from collections import defaultdict
from contextlib import suppress
from typing import Any, NamedTuple

from distributed import SchedulerPlugin
from distributed.core import Status

USABLE_SHARE = 0.6  # of a worker's memory: beyond it, Dask starts to spill
_POLL = 0.02  # seconds


class Grant(NamedTuple):
    """A worker's right to one chunk."""

    address: str
    owner: str  # the identity of the worker's process: a restarted one may have the same address
    generation: int


class Register(SchedulerPlugin):
    """The state of one field on the scheduler."""

    def __init__(self, scheduler: Any, settings: dict[str, Any]) -> None:
        self._scheduler, self.settings = scheduler, settings
        self._sizes = [cells * settings["bytesPerCell"] for cells in settings["cells"]]
        self.grants: list[Grant | None] = [None] * len(self._sizes)
        self.begun: set[int] = set()
        self.losses = 0  # chunks whose owner died
        self._generations = itertools.count(1)
        self._held: dict[int, Any] = {}  # the contents of chunks between two owners, still serialised
        self._leaving: set[str] = set()  # the identities of workers that are closing
        self._expected: set[str] = set()  # the addresses of those that Dask retires
        self._recalls: dict[asyncio.Task[Any], list[int]] = {}

    def handle(self, action: str, **request: Any) -> Any:
        """A worker's message, or its nanny's. One about a chunk counts only in its present generation."""
        if action == "drain":
            return self._drain(request["address"])
        if action == "leave":
            self._leaving.add(request["owner"])
            return [(number, grant.generation) for number, grant in self._granted() if grant.owner == request["owner"]]
        number, grant = request["number"], self.grants[request["number"]]
        if grant is None or grant.generation != request["generation"]:
            return None
        if action == "opened":
            self._held.pop(number, None)
        if action == "release":
            if request["contents"] is not None:
                self._held[number] = request["contents"]
            self.grants[number] = None
        return {"contents": self._held.get(number) if action == "fetch" else None}

    def place(self) -> None:
        """Give each chunk that has no owner to the worker that holds least, among those that have room for it."""
        if None not in self.grants:
            return
        loads = self._loads()
        for number in (number for number, grant in enumerate(self.grants) if grant is None):
            if (worker := self._least_loaded(loads, self._sizes[number])) is not None:
                self.grants[number] = Grant(worker.address, worker.server_id, next(self._generations))
                loads[worker] += self._sizes[number]

    # Dask's hooks.

    def log_event(self, topic: str, msg: Any) -> None:
        if topic == self.settings["route"]:
            self._scheduler.idle_since = None
            self.begun.update([msg] if isinstance(msg, int) else [])
        elif isinstance(msg, dict) and msg.get("action") == "remove-worker" and msg.get("expected"):
            self._expected.add(topic)

    def valid_workers_downscaling(self, scheduler: Any, workers: list[Any]) -> list[Any]:
        self.place()
        owners = {grant.owner for _, grant in self._granted()}
        return [worker for worker in workers if worker.server_id not in owners]

    def add_worker(self, scheduler: Any, worker: str) -> None:
        """Recall chunks from the fullest workers, for as long as that evens the loads."""
        self.place()
        loads, recalled = self._loads(), defaultdict[Any, list[int]](list)
        under_way = {number for numbers in self._recalls.values() for number in numbers}
        chunks = defaultdict[str, list[int]](list)
        for number, grant in self._granted():
            chunks[grant.owner] += [] if number in under_way else [number]
        while loads and (own := chunks[(fullest := max(loads, key=loads.__getitem__)).server_id]):
            size = self._sizes[own[-1]]
            if (heir := self._least_loaded(loads, size)) is None or loads[heir] + size >= loads[fullest]:
                break
            loads[fullest], loads[heir] = loads[fullest] - size, loads[heir] + size
            recalled[fullest].append(own.pop())
        for numbers in recalled.values():
            self._recall(numbers)

    async def remove_worker(self, scheduler: Any, worker: str, **_: Any) -> None:
        """A retired worker leaves the list before its teardown, and is closed once this returns: so it waits here."""
        grants = self._grants_at(worker)
        if worker in self._expected:
            await self._take_back(grants)
        self._expected.discard(worker)
        for number in (number for number, grant in grants.items() if self.grants[number] == grant):
            self.grants[number] = None
            self.losses += number not in self._held

    async def _drain(self, address: str) -> None:
        """Give a worker no more chunks, and wait until it has handed over those that it has."""
        if worker := self._scheduler.workers.get(address):
            self._leaving.add(worker.server_id)
            await self._take_back(self._grants_at(address))

    async def _take_back(self, grants: dict[int, Grant]) -> None:
        if grants:
            recall = self._recall(list(grants))
            while not recall.done() and any(self.grants[number] == grant for number, grant in grants.items()):
                await asyncio.sleep(_POLL)
            recall.cancel()

    def _grants_at(self, address: str) -> dict[int, Grant]:
        return {number: grant for number, grant in self._granted() if grant.address == address}

    def _recall(self, numbers: list[int]) -> "asyncio.Task[Any]":
        """Ask the owner of some chunks to hand them over."""
        grants: list[Any] = [self.grants[number] for number in numbers]
        requests = [(number, grant.generation) for number, grant in zip(numbers, grants, strict=True)]

        async def ask() -> None:
            with suppress(OSError, asyncio.TimeoutError):
                remote = getattr(self._scheduler.rpc(grants[0].address), self.settings["route"])
                call = remote(owner=grants[0].owner, method="hand_over", requests=requests)
                await asyncio.wait_for(call, self._scheduler.worker_ttl)

        task = asyncio.create_task(ask())
        self._recalls[task] = numbers
        task.add_done_callback(self._recalls.pop)
        return task

    def _granted(self) -> list[tuple[int, Grant]]:
        return [(number, grant) for number, grant in enumerate(self.grants) if grant]

    def _loads(self) -> dict[Any, int]:
        """The bytes of each worker that may take chunks."""
        workers = {
            worker.server_id: worker
            for worker in self._scheduler.workers.values()
            if worker.server_id not in self._leaving
            and worker.status not in (Status.closing, Status.closing_gracefully)
        }
        loads = dict.fromkeys(workers.values(), 0)
        for number, grant in self._granted():
            if grant.owner in workers:
                loads[workers[grant.owner]] += self._sizes[number]
        return loads

    @staticmethod
    def _least_loaded(loads: dict[Any, int], size: int) -> Any:
        roomy = (
            worker for worker, load in loads.items() if load + size <= USABLE_SHARE * (worker.memory_limit or math.inf)
        )
        return min(roomy, key=loads.__getitem__, default=None)


def plugin_name(name: str) -> str:
    return f"otrmquantile-{name}"


def install(name: str, settings: dict[str, Any], dask_scheduler: Any) -> bool:
    """In one step, so that two clients cannot both take the name or the folder."""
    folders = [
        plugin.settings["checkpoint"] for plugin in dask_scheduler.plugins.values() if isinstance(plugin, Register)
    ]
    if plugin_name(name) in dask_scheduler.plugins or settings["checkpoint"] in filter(None, folders):
        return False
    register = Register(dask_scheduler, settings)
    dask_scheduler.add_plugin(register, name=plugin_name(name))
    dask_scheduler.handlers[settings["route"]] = register.handle
    return True


def look_up(name: str, with_runs: bool, dask_scheduler: Any) -> dict[str, Any] | None:
    register = dask_scheduler.plugins.get(plugin_name(name))
    if register is None:
        return None
    register.place()
    return {
        "settings": register.settings,
        "grants": [grant and tuple(grant) for grant in register.grants],
        "losses": register.losses,
        "begun": sorted(register.begun) if with_runs else [],
        "ttl": dask_scheduler.worker_ttl,
    }


def remove(name: str, dask_scheduler: Any) -> None:
    if register := dask_scheduler.plugins.get(plugin_name(name)):
        dask_scheduler.handlers[register.settings["route"]] = lambda **request: []  # for a worker that is closing
        dask_scheduler.remove_plugin(plugin_name(name))
