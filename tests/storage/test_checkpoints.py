"""Checkpoints, of both algorithms."""

import copy
import errno
import os
import subprocess
import sys
from functools import cache
from pathlib import Path

import numpy as np
import openturns as ot
import pytest
from campaigns import CALLS, KINDS, answer, campaign, raising_at
from fasteners import InterProcessLock
from sur_helpers import algorithm, lognormal

import otrmquantile as otq

pytestmark = pytest.mark.filterwarnings("ignore::otrmquantile.SurrogateWarning")  # of studies stopped after three runs
every_kind = pytest.mark.parametrize("kind", KINDS)


@cache
def uninterrupted(kind):
    return answer(campaign(kind))


@pytest.fixture
def path(tmp_path):
    return tmp_path / "study [1].otq"


def in_another_process(code, *arguments):
    preamble = "import os, sys; from campaigns import *; kind, path = sys.argv[1:]\n"
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(Path(__file__).parent), *sys.path])}
    command = [sys.executable, "-c", preamble + code, *map(str, arguments)]
    return subprocess.run(command, env=environment, capture_output=True, text=True, check=False)


@every_kind
@pytest.mark.parametrize("call", [2, 5, 11])
def test_resuming_repeats_no_run_and_gives_the_same_result(kind, path, call):
    first = campaign(kind, raising_at(call, KeyboardInterrupt), Checkpoint=path)
    with pytest.raises(KeyboardInterrupt):
        first.run()
    second = campaign(kind, seed=1, Checkpoint=path)
    assert answer(second) == uninterrupted(kind)
    assert len(second.model.inputs) == CALLS[kind] - (call - 1) // 3 * 3
    third = campaign(kind, Checkpoint=path)
    assert (answer(third), third.model.blocks) == (uninterrupted(kind), [])
    assert third.getCheckpoint() == str(path.resolve())


@every_kind
@pytest.mark.usefixtures("full_chains")
def test_killed_while_saving(kind, path):
    code = """
saves, fsync = [], os.fsync
syncs = 1 if os.name == "nt" else 2  # a save syncs its file and, where it can, its folder
os.fsync = lambda file: os.kill(os.getpid(), 9) if len(saves) == 5 * syncs else saves.append(fsync(file))
algo = campaign(kind)
algo.setCheckpoint(path) if kind == "SUR" else algo.setCheckpoint(path, interval=0)
algo.run()
"""
    assert abs(in_another_process(code, kind, path).returncode) == 9
    resumed = campaign(kind, Checkpoint=path)
    assert answer(resumed) == answer(campaign(kind))
    assert len(resumed.model.inputs) == CALLS[kind] - (6 if kind == "SUR" else 12)
    assert list(path.parent.iterdir()) == [path]


@every_kind
def test_full_disk_loses_nothing(kind, path, monkeypatch):
    def refuse(file):
        raise OSError(errno.ENOSPC, "No space left on device")

    algo = campaign(kind, Checkpoint=path, StopCallback=lambda: True)
    algo.run()
    saved = path.read_bytes()
    algo.setStopCallback(lambda: False)
    with monkeypatch.context() as patch, pytest.raises(OSError, match=r"study \[1\].*No space left"):
        patch.setattr(os, "fsync", refuse)
        algo.run()
    assert path.read_bytes() == saved
    assert list(path.parent.iterdir()) == [path]
    assert answer(algo) == uninterrupted(kind)
    assert len(algo.model.inputs) == CALLS[kind]


@every_kind
@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"levels": 0.95}, r"levels \[0.9\], not \[0.95\]"),
        ({"distribution": ot.Normal(3)}, "input dimension 2, not 3"),
        ({"distribution": ot.Normal([0, 0], [1, 1.001])}, "another input law.*'X1'"),
        ({"distribution": ot.Normal([0, 0], ot.CovarianceMatrix([[1, 0.01], [0.01, 1]]))}, "another input law"),
    ],
)
def test_another_study_is_refused(kind, path, change, cause):
    campaign(kind, Checkpoint=path, BlockSize=1, StopCallback=lambda: True).run()
    saved, algo = path.read_bytes(), campaign(kind, **change)
    with pytest.raises(ValueError, match=cause):
        algo.setCheckpoint(path)
    assert (path.read_bytes(), algo.getCheckpoint()) == (saved, None)


def test_streaming_refuses_other_settings_and_files(path):
    law = ot.JointDistribution([ot.Bernoulli(0.3), ot.Normal()])
    campaign("streaming", distribution=law, Checkpoint=path).run()
    saved = path.read_bytes()
    for change, cause in [
        ({"distribution": ot.JointDistribution([ot.Bernoulli(0.3001), ot.Normal()])}, "input law"),
        ({"function": ot.SymbolicFunction(["a", "b"], ["a", "b"])}, "output dimension 1, not 2"),
        ({"Sampling": "Sobol"}, "scheme and sampling"),
        ({"kind": "SUR"}, "written by QuantileSimulationAlgorithm"),
    ]:
        with pytest.raises(ValueError, match=cause):
            campaign(**{"kind": "streaming", "distribution": law, "Checkpoint": path} | change).run()
        assert path.read_bytes() == saved


@every_kind
def test_runs_in_hand_are_never_dropped_for_a_file(kind, path):
    first, second = campaign(kind, Checkpoint=path, StopCallback=lambda: True), campaign(kind, seed=1)
    first.run()
    before = answer(second)
    with pytest.raises(ValueError, match="Use another path"):
        second.setCheckpoint(path)
    assert answer(second) == before


@every_kind
def test_unwritable_path_fails_at_once(kind, tmp_path):
    for path in (tmp_path / "missing" / "study.otq", tmp_path):
        with pytest.raises(OSError, match=path.name):
            campaign(kind, Checkpoint=path)


def test_second_process_is_refused_until_the_run_ends(path):
    errors, code = [], "campaign(kind, Checkpoint=path)"
    algo = campaign("streaming", Checkpoint=path)
    algo.setStopCallback(lambda: errors.append(in_another_process(code, "streaming", path).stderr) or True)
    algo.run()
    assert "in use by another process" in errors[0]
    assert in_another_process(code, "streaming", path).returncode == 0


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_the_lock_outlives_a_forked_child_but_not_its_killed_holder(path):
    code = """
import os, pathlib, sys
from otrmquantile._storage.lock import lock_on
held = lock_on(pathlib.Path(sys.argv[1]))
if os.fork() == 0:
    sys.exit()
os.wait()
if os.fork() == 0:
    print(flush=True)
sys.stdin.read()
"""
    with subprocess.Popen([sys.executable, "-c", code, path], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        holder.stdout.readline()
        with pytest.raises(RuntimeError, match="in use by another process"):
            campaign("streaming", Checkpoint=path)
        holder.kill()
        holder.wait()
        campaign("streaming", Checkpoint=path).run()  # while its second child lives on


def test_a_file_system_with_no_locks_is_said(path, monkeypatch):
    def refuse(lock):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(InterProcessLock, "trylock", refuse)
    with pytest.warns(UserWarning, match="has no locks"):
        campaign("streaming", Checkpoint=path)


def test_overtaken_algorithm_and_copies_do_not_write(path):
    first = algorithm(None, Checkpoint=path)
    asked = first.ask()
    second = algorithm(None, Checkpoint=path)
    second.ask(2)
    saved = path.read_bytes()
    with pytest.raises(RuntimeError, match="Another algorithm has written"):
        first.tell(asked, [1.0])
    copy.deepcopy(second).ask()
    assert path.read_bytes() == saved


def test_ask_and_tell_resumes_with_what_was_never_told(path, rng):
    def script():
        algo = algorithm(None, ConvergenceStrategy=ot.Full(), Checkpoint=path)
        algo.setInitialDesign(inputs, lognormal(inputs))
        return algo

    inputs = rng.standard_normal((6, 2))
    first = script()
    asked = np.array(first.ask(3))
    first.tell(asked[1], lognormal(asked[[1]]))
    second = script()
    assert second.getResult().getCallsHistory() == ot.Indices([6, 7])
    assert np.array_equal(second.ask(3), np.vstack([asked[[0, 2]], copy.copy(first).ask()]))


def test_stop_on_precision_does_not_depend_on_interruptions(path):
    settings = {"MaximumCoefficientOfVariation": 0.015, "MaximumOuterSampling": 10**4}
    for call in (700, 1100):
        with pytest.raises(KeyboardInterrupt):
            campaign("streaming", raising_at(call, KeyboardInterrupt), Checkpoint=path, **settings).run()
    expected = answer(campaign("streaming", **settings))
    assert [answer(campaign("streaming", Checkpoint=path, **settings)) for _ in range(2)] == [expected] * 2
    assert otq.IterativeQuantile.Load(path).getQuantile()[0] == expected[0]
