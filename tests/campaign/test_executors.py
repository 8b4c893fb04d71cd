"""Parallel runs, of both algorithms."""

import multiprocessing
import signal
import threading
import time
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import openturns as ot
import pytest
from campaigns import KINDS, answer, campaign
from sur_helpers import lognormal, with_few_runs

every_kind = pytest.mark.parametrize("kind", KINDS)


def slow_when_low(x):
    time.sleep(0.004 * np.count_nonzero(lognormal(x) < 1))
    return lognormal(x)


@every_kind
def test_answer_depends_neither_on_the_workers_nor_on_who_finishes_first(kind):
    expected = answer(campaign(kind))
    for workers in (1, 5):
        with ThreadPoolExecutor(workers) as pool:
            algo = campaign(kind, slow_when_low, Executor=pool)
            assert (answer(algo), algo.getExecutor()) == (expected, pool)


def test_process_pool():
    function = ot.SymbolicFunction(["a", "b"], ["a + b^2"])
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        for kind in KINDS:
            assert answer(campaign(kind, function=function, Executor=pool)) == answer(campaign(kind, function=function))


@pytest.mark.parametrize(("kind", "block_size"), [("streaming", 1), ("streaming", 12), ("SUR", 4)])
def test_every_worker_is_busy(kind, block_size):
    together = threading.Barrier(4, timeout=20)

    def formula(x):
        together.wait()
        return lognormal(x)

    settings = {"InitialSize": 4} if kind == "SUR" else {"MaximumOuterSampling": 12 // block_size}
    with ThreadPoolExecutor(4) as pool:
        assert answer(campaign(kind, formula, Executor=pool, BlockSize=block_size, **settings))[-1] == 12


class Immediate(Executor):
    """Makes each run as it is submitted."""

    def submit(self, function, *arguments):
        future = Future()
        future.set_result(function(*arguments))
        return future


def test_results_in_memory_are_bounded():
    algo, ahead = campaign("streaming"), []
    algo.setExecutor(Immediate(), workers=2)
    algo.setStopCallback(lambda: ahead.append(len(algo.model.inputs) - algo.getResult().getCallsNumber()))
    algo.run()
    assert 4 <= max(ahead) <= 16


@with_few_runs
def test_sur_keeps_the_runs_under_way_when_it_stops():
    with ThreadPoolExecutor(4) as pool:
        algo = campaign("SUR", slow_when_low, Executor=pool, BlockSize=1, StopCallback=lambda: True)
        algo.run()
    assert algo._loop.calls == len(algo.model.inputs) == 4


def test_sur_saves_a_run_while_the_rest_of_its_batch_is_under_way(tmp_path):
    path, saved, order = tmp_path / "study.otq", [], iter(range(100))

    def formula(x):
        if next(order) == 0:
            deadline = time.monotonic() + 20
            while algo._loop.calls < 4 and time.monotonic() < deadline:
                time.sleep(0.01)
            saved.append(np.count_nonzero(np.isfinite(np.load(path)["runs/outputs"])))
        return lognormal(x)

    with ThreadPoolExecutor(2) as pool:
        algo = campaign("SUR", formula, Executor=pool, Checkpoint=path)
        algo.run()
    assert 3 <= saved[0] < 6


@every_kind
def test_ctrl_c_while_threads_run_the_model(kind):
    order, released = iter(range(1000)), threading.Event()

    def formula(x):
        if next(order) == 4:
            time.sleep(0.5)
            signal.raise_signal(signal.SIGINT)
            released.wait(20)
        return lognormal(x)

    with ThreadPoolExecutor(1) as pool:
        algo = campaign(kind, formula, Executor=pool, BlockSize=1)
        with pytest.raises(KeyboardInterrupt):
            algo.run()
        released.set()
    assert (algo._loop.calls, algo._loop.stop_reason) == (4, "interrupted")


@every_kind
def test_broken_executor_is_not_a_failed_run(kind):
    pool = ThreadPoolExecutor(1)
    pool.shutdown()
    algo = campaign(kind, Executor=pool)
    with pytest.raises(RuntimeError, match="shutdown"):
        algo.run()
    algo.setExecutor(None)
    assert answer(algo) == answer(campaign(kind))
    with pytest.raises(TypeError, match="Executor"):
        algo.setExecutor(ThreadPoolExecutor)
