"""Scripts, signals, settings and file systems."""

import subprocess
import sys
from pathlib import Path

import openturns as ot
import pytest
from campaigns import answer, campaign
from helpers import fed

import otrmquantile as otq
from otrmquantile._core.machine import control_group_limits


def script(tmp_path, code):
    (tmp_path / "script.py").write_text("import openturns as ot, numpy as np, otrmquantile as otq\n" + code)
    done = subprocess.run(
        [sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True, timeout=200, check=False
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_a_scripts_model_travels_once_to_workers_that_join_late(tmp_path):
    code = """
import threading
from distributed import Client, LocalCluster
FREE_PORT = {"scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
OFFSET = np.full(1000, 5.0)
def shifted(x):
    return np.add(x, OFFSET.mean())
if __name__ == "__main__":
    with LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address=None, **FREE_PORT) as cluster:
        with Client(cluster) as client:
            algo = otq.QuantileSimulationAlgorithm(ot.PythonFunction(1, 1, lambda x: shifted(x)), ot.Normal(), 0.5)
            algo.setMaximumCoefficientOfVariation(0)
            algo.setMaximumOuterSampling(200)
            algo.setExecutor(client.get_executor())
            threading.Timer(0.5, cluster.scale, [2]).start()
            algo.run()
            print(round(algo.getResult().getQuantile()[0], 1), algo._loop.workers._shipment.copies)
"""
    assert script(tmp_path, code) == "5.0 0\n"


def test_the_resource_map_neither_counts_nor_changes():
    expected = answer(campaign("SUR"))
    theirs = {
        "GaussianProcessFitter-LinearAlgebra": "HMAT",
        "GaussianProcessFitter-OptimizeParameters": False,
        "GaussianProcessFitter-UnbiasedVariance": False,
        "CovarianceModel-DefaultNuggetFactor": 0.01,
        "SimulationAlgorithm-DefaultMaximumStandardDeviation": 100.0,
    }
    theirs = {key: value for key, value in theirs.items() if ot.ResourceMap.HasKey(key)}
    # Set itself cannot take a boolean in OpenTURNS 1.27.
    setters = {str: ot.ResourceMap.SetAsString, bool: ot.ResourceMap.SetAsBool, float: ot.ResourceMap.SetAsScalar}
    try:
        for key, value in theirs.items():
            setters[type(value)](key, value)
        before = list(map(ot.ResourceMap.Get, theirs))
        algo = campaign("SUR")
        assert answer(algo) == expected
        assert algo.getResult().getGprResult().getInputSample().getSize() == 12
        assert list(map(ot.ResourceMap.Get, theirs)) == before
    finally:
        ot.ResourceMap.Reset()


def test_a_target_of_the_user_overrules_the_others_default():
    algo = otq.QuantileSimulationAlgorithm(ot.SymbolicFunction("z", "300 + 10 * z"), ot.Normal(), 0.95)
    algo.setMaximumStandardDeviation(0.1)
    algo.setBlockSize(256)
    algo.run()
    assert algo.getResult().getStopReason() == "precision"
    assert algo.getResult().getStandardDeviation()[0] <= 0.1


@pytest.mark.parametrize(
    ("line", "file"),
    [
        ("0::/slurm/job_7/step_0", "slurm/job_7/memory.max"),
        ("4:cpu,memory:/slurm/job_7", "memory/slurm/job_7/memory.limit_in_bytes"),
    ],
)
def test_the_memory_of_a_slurm_job_is_seen(tmp_path, line, file):
    for name, text in (
        ("proc/self/cgroup", line),
        (f"sys/fs/cgroup/{file}", "1024"),
        ("sys/fs/cgroup/memory.max", "max"),
    ):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert control_group_limits(tmp_path) == [1024]


def test_a_replace_that_is_refused_is_tried_again(tmp_path, monkeypatch):
    refusals, replace = [PermissionError(), PermissionError()], Path.replace

    def reluctant(draft, path):
        if refusals:
            raise refusals.pop()
        replace(draft, path)

    monkeypatch.setattr(Path, "replace", reluctant)
    fed([1, 2, 3]).save(tmp_path / "saved.otq")
    assert otq.IterativeQuantile.Load(tmp_path / "saved.otq").getIterationNumber() == 3
