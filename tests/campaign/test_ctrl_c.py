"""Ctrl-C keeps what has finished, and nothing else. Each script signals a process group of its own."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs process groups")

PREAMBLE = """
import ctypes, itertools, os, signal, threading, time
from concurrent.futures import ThreadPoolExecutor
from campaigns import *
signal.signal(signal.SIGINT, signal.default_int_handler)

def interrupted(kind, formula, **settings):
    if os.path.exists("study.otq"):
        os.remove("study.otq")
    algo = campaign(kind, formula, Checkpoint="study.otq", **{"BlockSize": 1} | settings)
    try:
        algo.run()
    except KeyboardInterrupt:
        return algo
    raise AssertionError("it went on")
"""


def run(tmp_path, code):
    done = subprocess.run(
        [sys.executable, "-c", PREAMBLE + code],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": os.pathsep.join([str(Path(__file__).parents[1]), *sys.path])},
        start_new_session=True,
        capture_output=True,
        text=True,
        timeout=300,
        check=False,
    )
    assert done.returncode == 0, done.stderr


def test_a_solver_killed_under_os_system_is_neither_a_run_nor_a_failure(tmp_path):
    code = """
reactions = lognormal, lambda x: x[:, 0] * np.nan, lambda x: 1 / 0
for kind, threads, reaction in itertools.product(KINDS, (0, 1), reactions):
    order = itertools.count()
    def formula(x):
        call = next(order)
        if call > 3:
            raise KeyboardInterrupt  # a thread may begin another run before the study ends
        return reaction(x) if os.system("kill -INT 0" if call == 3 else "true") else lognormal(x)
    with ThreadPoolExecutor(1) as pool:
        algo = interrupted(kind, formula, Executor=pool if threads else None)
    assert algo.getCallsNumber() == 3, (kind, threads, algo.getCallsNumber())
"""
    run(tmp_path, code)


def test_a_compiled_run_that_returns_is_kept_and_a_long_one_is_cut_short(tmp_path):
    code = """
from otrmquantile._openturns import signals
for kind, (grace, rest, kept) in itertools.product(KINDS, [(200, 0, 4), (0.01, 200, 3)]):
    order, signals.GRACE = itertools.count(), grace
    def formula(x):
        if next(order) == 3:
            getattr(ctypes.CDLL(None), "raise")(signal.SIGINT)
            for _ in range(10 * rest):
                time.sleep(0.1)
        return lognormal(x)
    assert interrupted(kind, formula).getCallsNumber() == kept
"""
    run(tmp_path, code)


def test_runs_that_finished_behind_a_slow_one_are_not_made_again(tmp_path):
    code = """
for kind, threads in [("streaming", 0), ("streaming", 1), ("SUR", 0)]:
    order, released = itertools.count(), threading.Event()
    def formula(x):
        call = next(order)
        if call == 4:
            time.sleep(0.1)
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        if call in (0, 4):
            released.wait(200)
        return lognormal(x)
    with ThreadPoolExecutor(2) as pool:
        interrupted(kind, formula, Executor=pool)
        released.set()
    with ThreadPoolExecutor(1) as pool:
        second = campaign(kind, Checkpoint="study.otq", BlockSize=1, Executor=pool if threads else None)
        if kind == "SUR":
            assert second.getCallsNumber() == 3
        else:
            assert answer(second) == answer(campaign(kind, BlockSize=1))
            assert len(second.model.inputs) == CALLS[kind] // 3 - 3
"""
    run(tmp_path, code)
