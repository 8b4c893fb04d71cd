"""Running the model on an executor."""

import time
from collections import deque
from collections.abc import Callable, Collection, Generator, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from contextlib import contextmanager, nullcontext, suppress
from itertools import islice
from typing import Any, TypeVar

import numpy as np

from otrmquantile._campaign.early_runs import EarlyRuns
from otrmquantile._campaign.evaluation import Call, Outcome
from otrmquantile._campaign.model import Model
from otrmquantile._campaign.shipping import Parcel, Shipment, evaluate_parcel, on_every_worker
from otrmquantile._core.arguments import integer
from otrmquantile._openturns.signals import GRACE, honour_ctrl_c, restore_ctrl_c, was_interrupted

_TASKS_PER_WORKER = 4  # submitted ahead, so that one slow run does not leave the other workers idle
_ASSUMED_WORKERS = 16  # if the executor does not tell: a node's worth, since a surplus of tasks only waits
_RECOUNT_AFTER = 0.5  # seconds: workers may join a cluster at any time

Taken = TypeVar("Taken")


class Workers:
    """An executor, and how many runs it can make at once."""

    def __init__(self, executor: Any, count: int | None) -> None:
        if isinstance(executor, type) or not isinstance(executor, Executor):
            advice = " Pass client.get_executor()." if hasattr(executor, "get_executor") else ""
            raise TypeError(f"executor must be a concurrent.futures.Executor, got {executor!r}.{advice}")
        self.executor = executor
        self._given = None if count is None else integer(count, "workers")
        self._count, self._counted_at = 0, -np.inf
        self._shipment: Shipment

    def count(self) -> int:
        if time.monotonic() - self._counted_at > _RECOUNT_AFTER:
            # The interface does not tell, so look where the standard library, mpi4py and Dask keep it.
            executor: Any = self.executor
            known = self._given or getattr(executor, "_max_workers", None) or getattr(executor, "num_workers", None)
            if not known and hasattr(getattr(executor, "_client", None), "nthreads"):
                known = sum(executor._client.nthreads().values())
            self._count, self._counted_at = known or _ASSUMED_WORKERS, time.monotonic()
        return self._count

    @contextmanager
    def serving(self, model: Model) -> Iterator[None]:
        """For one call of ``run``: by the next, the globals that the model reads may have changed."""
        self._shipment, client = Shipment(model), getattr(self.executor, "_client", None)
        with on_every_worker(client, self._shipment) if hasattr(client, "register_plugin") else nullcontext():
            yield

    def _wait_a_little(self, tasks: Collection["_Task"]) -> None:
        """Wakes often, for Ctrl-C and for workers that join."""
        # One worker may send many tasks back. So the model goes with at most one for each worker at a time, and
        # not with those that were sent before its last copy arrived: they are tried again without it.
        delivered = self._shipment.copies - sum(task.has_model and not task.future.done() for task in tasks)
        for task in (task for task in tasks if task.lacks_model):
            if task.copies_before < delivered:
                task.send(with_model=False, copies_before=delivered)
            elif self._shipment.copies - delivered < self.count():
                task.send(with_model=True, copies_before=delivered)
        wait([task.future for task in tasks if not task.future.done()], timeout=0.05, return_when=FIRST_COMPLETED)
        restore_ctrl_c()
        honour_ctrl_c()

    def in_order(self, blocks: Iterator[Call], count: int, early: EarlyRuns) -> Generator[Outcome, None, None]:
        """A block's outcome at a time, in the order of submission: run time often depends on the output.

        A block is shared among the workers only if its noise cannot depend on that: once the model is seen to
        draw none. With fewer blocks than workers that is assumed, and a block that belies it is made again, whole.
        After Ctrl-C, the runs that have finished and were not yielded are left in ``early``.
        """
        waiting: deque[tuple[Call, list[_Task]]] = deque()
        splits, is_random = count < self.count(), False

        def pending() -> list[_Task]:
            return [task for _, tasks in waiting for task in tasks]

        def tasks_for(block: Call) -> list[_Task]:
            return [
                _Task(self.executor, self._shipment, call, known)
                for piece, known in early.pieces(block)
                for call in piece.split(self.count() if splits and not known else 1)
            ]

        def top_up() -> None:
            while (
                len(waiting) <= (0 if splits else self.count())
                or sum(len(tasks) if splits else len(block.inputs) for block, tasks in waiting)
                < _TASKS_PER_WORKER * self.count()
            ) and (block := next(blocks, None)):
                waiting.append((block, tasks_for(block)))

        try:
            while True:
                honour_ctrl_c()
                top_up()
                if not waiting:
                    return
                block, tasks = waiting[0]
                if not all(task.is_done for task in tasks):
                    self._wait_a_little(pending())
                    continue
                outcome = Outcome.joined([task.outcome() for task in tasks])
                is_random |= outcome.is_random
                splits = not is_random
                if outcome.is_random and len(tasks) > 1:
                    waiting[0] = block, [_Task(self.executor, self._shipment, block)]
                    continue
                waiting.popleft()
                yield outcome
        except BaseException as stop:
            if _is_ctrl_c(stop):
                _wind_down(pending())
                for _, tasks in waiting:
                    for task in tasks:
                        if task.succeeded and not (task.outcome().is_random and len(tasks) > 1):
                            early.keep(task.call, task.outcome())
            raise
        finally:
            for task in pending():
                task.future.cancel()

    def as_finished(
        self, calls: list[Call], take: Callable[[list[int], Outcome], Taken]
    ) -> Generator[Taken, None, None]:
        """Call ``take([run], outcome)`` as each run ends, and lose none that has begun when the study stops."""
        unsent, running = iter(calls), list[_Task]()
        try:
            while True:
                honour_ctrl_c()
                running += [
                    _Task(self.executor, self._shipment, call)
                    for call in islice(unsent, max(self.count() - len(running), 0))
                ]
                if not running:
                    return
                if not any(task.is_done for task in running):
                    self._wait_a_little(running)
                for task in [task for task in running if task.is_done][:1]:
                    running.remove(task)
                    yield take([task.call.first], task.outcome())
        except BaseException as stop:
            if _is_ctrl_c(stop):
                _wind_down(running)
            elif isinstance(stop, GeneratorExit):
                while not all(task.future.done() for task in running):
                    self._wait_a_little([task for task in running if not task.future.done()])
            raise
        finally:
            for task in running:
                if task.succeeded:
                    take([task.call.first], task.outcome())
                task.future.cancel()


def _is_ctrl_c(stop: BaseException) -> bool:
    return isinstance(stop, KeyboardInterrupt) or was_interrupted()


def _wind_down(tasks: list["_Task"]) -> None:
    """Start no more runs, and let those that are about to return do so."""
    under_way = [task.future for task in tasks if not task.future.cancel()]
    with suppress(KeyboardInterrupt):  # pressed again, or reported by a worker too: what has finished is still kept
        wait(under_way, timeout=GRACE)


class _Task:
    """One call on the executor, which is sent again if its worker lacks the model."""

    def __init__(self, executor: Executor, shipment: Shipment, call: Call, known: Outcome | None = None) -> None:
        self._executor, self._shipment, self.call = executor, shipment, call
        self.future: Future[Any]
        if known:
            self.future, self.has_model, self.copies_before = Future(), False, shipment.copies
            self.future.set_result(known)
        else:
            self.send(with_model=False, copies_before=shipment.copies)

    def send(self, with_model: bool, copies_before: int) -> None:
        self.has_model, self.copies_before = with_model, copies_before
        self._shipment.copies += with_model
        self.future = self._executor.submit(evaluate_parcel, Parcel(self._shipment, with_model), self.call)

    @property
    def lacks_model(self) -> bool:
        future = self.future
        return future.done() and not future.cancelled() and future.exception() is None and future.result() is None

    @property
    def is_done(self) -> bool:
        return self.future.done() and not self.lacks_model

    @property
    def succeeded(self) -> bool:
        """A failure is not kept when a study stops: Ctrl-C also kills solvers, which says nothing of their inputs."""
        has_result = self.is_done and not self.future.cancelled() and self.future.exception() is None
        return has_result and not self.outcome().has_failure

    def outcome(self) -> Outcome:
        return self.future.result()
