"""Running the model on an executor."""

from collections import deque
from collections.abc import Callable, Collection, Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from itertools import islice
from typing import Any, TypeVar

import numpy as np

from otrmquantile._campaign.evaluation import Outcome, evaluate
from otrmquantile._campaign.model import Model
from otrmquantile._core.arguments import integer
from otrmquantile._core.arrays import Array
from otrmquantile._openturns.signals import restore_ctrl_c

_TASKS_PER_WORKER = 4  # submitted ahead, so that one slow run does not leave the other workers idle
_ASSUMED_WORKERS = 16

Taken = TypeVar("Taken")


class Workers:
    """An executor, and how many runs it can make at once."""

    def __init__(self, executor: Any, count: int | None) -> None:
        if isinstance(executor, type) or not isinstance(executor, Executor):
            advice = " Pass client.get_executor()." if hasattr(executor, "get_executor") else ""
            raise TypeError(f"executor must be a concurrent.futures.Executor, got {executor!r}.{advice}")
        self.executor = executor
        self._count = None if count is None else integer(count, "workers")

    def count(self) -> int:
        # The interface does not tell, so look where the standard library, mpi4py and Dask keep it.
        executor: Any = self.executor
        known = self._count or getattr(executor, "_max_workers", None) or getattr(executor, "num_workers", None)
        if not known and hasattr(getattr(executor, "_client", None), "nthreads"):
            known = sum(executor._client.nthreads().values())
        return known or _ASSUMED_WORKERS

    def submit(self, model: Model, inputs: Array) -> Future[Outcome]:
        return self.executor.submit(evaluate, model, inputs)

    def in_order(self, model: Model, blocks: Iterable[Array]) -> Generator[Outcome, None, None]:
        """A block's outcome at a time, in the order of submission: run time often depends on the output."""
        count = self.count()
        tasks = _pieces(blocks, count)
        waiting: deque[tuple[Future[Outcome], bool]] = deque()
        parts = []
        try:
            while True:
                for piece, is_last in islice(tasks, _TASKS_PER_WORKER * count - len(waiting)):
                    waiting.append((self.submit(model, piece), is_last))
                if not waiting:
                    return
                future, ends_block = waiting.popleft()
                parts.append(_first_done([future]).result())
                if ends_block:
                    yield Outcome.joined(parts)
                    parts = []
        finally:
            for future, _ in waiting:
                future.cancel()

    def as_finished(
        self, model: Model, inputs: Array, take: Callable[[int, Outcome], Taken]
    ) -> Generator[Taken, None, None]:
        """Call ``take(row, outcome)`` as each run ends, and lose none that has begun when the study stops."""
        rows, count = iter(range(len(inputs))), self.count()
        running: dict[Future[Outcome], int] = {}
        try:
            while True:
                running |= {self.submit(model, inputs[[row]]): row for row in islice(rows, count - len(running))}
                if not running:
                    return
                future = _first_done(running)
                yield take(running.pop(future), future.result())
        except GeneratorExit:
            wait(running)
            raise
        finally:
            for future, row in running.items():
                has_result = future.done() and not future.cancelled() and future.exception() is None
                # Ctrl-C also kills the solvers, which says nothing of their inputs.
                if has_result and np.isfinite(future.result().outputs).all():
                    take(row, future.result())
                future.cancel()


def _first_done(futures: Collection[Future[Outcome]]) -> Future[Outcome]:
    """Wakes often: a thread that enters OpenTURNS installs a handler with which Ctrl-C would abort the process."""
    while True:
        done = wait(futures, timeout=0.05, return_when=FIRST_COMPLETED).done
        restore_ctrl_c()
        if done:
            return done.pop()


def _pieces(blocks: Iterable[Array], count: int) -> Iterator[tuple[Array, bool]]:
    """Each block shared among the workers, and whether a piece is its last."""
    for block in blocks:
        pieces = np.array_split(block, min(len(block), count))
        yield from ((piece, piece is pieces[-1]) for piece in pieces)
