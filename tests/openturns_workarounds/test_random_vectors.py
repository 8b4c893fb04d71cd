"""Random vectors whose ``getDistribution`` is not their law, or raises."""

import pickle

import numpy as np
import openturns as ot
import pytest
from campaigns import KINDS

import otrmquantile as otq

DOUBLE = ot.SymbolicFunction("x", "2 * x")
ALGORITHMS = dict(zip(KINDS, (otq.QuantileSimulationAlgorithm, otq.SURPercentileAlgorithm), strict=True))


def compound(parameters=None):
    usual = ot.RandomVector(ot.JointDistribution([ot.Uniform(9, 11), ot.Uniform(1, 2)]))
    return ot.CompoundRandomVector(ot.Normal(), parameters or usual)


class Shifted(ot.PythonRandomVector):
    def __init__(self):
        super().__init__(1)

    def getRealization(self):
        return [10 + 2 * ot.RandomGenerator.Generate()]


def study(kind, *arguments):
    algo = ALGORITHMS[kind](*arguments, 0.9)
    algo.setMaximumCallsNumber(12 if kind == "SUR" else 20_000)
    algo.setBlockSize(1 if kind == "SUR" else 5000)
    algo.setMaximumCoefficientOfVariation(0)
    return algo


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("inputs", "truth"), [(compound, 24.14), (lambda: ot.RandomVector(Shifted()), 23.6)])
def test_they_are_drawn_with_their_own_sample(tmp_path, kind, inputs, truth):
    algo = study(kind, ot.CompositeRandomVector(DOUBLE, inputs()))
    algo.setCheckpoint(tmp_path / "study.otq")
    algo.run()
    result = algo.getResult()
    assert result.getQuantile()[0] == pytest.approx(truth, abs=0.12)
    assert (result.getSampling(), "drawn from a" in str(result)) == ("MonteCarlo", True)
    assert np.median(algo.getDistribution().getSample(500)) == pytest.approx(10.5, abs=0.8)
    resumed = study(kind, DOUBLE, inputs())
    resumed.setCheckpoint(tmp_path / "study.otq")
    assert resumed.getResult().getQuantile() == result.getQuantile()


@pytest.mark.parametrize("kind", KINDS)
def test_a_pickle_holds_the_vector_itself(kind):
    pickled = pickle.dumps(study(kind, compound()))
    assert b"otrmquantile._" not in pickled
    assert np.mean(pickle.loads(pickled).getDistribution().getSample(500)) == pytest.approx(10, abs=0.3)


@pytest.mark.parametrize("kind", KINDS)
def test_a_markov_chain_is_refused_wherever_it_is(kind):
    chain = ot.RandomWalkMetropolisHastings(ot.Normal([10, 5], [1, 0.1]), [10, 5], ot.Normal(2))
    for vector in chain, ot.CompositeRandomVector(DOUBLE, compound(ot.RandomVector(chain))):
        with pytest.raises(ValueError, match="Markov chain"):
            study(kind, vector)


def test_what_needs_a_density_or_a_transform_is_refused():
    with pytest.raises(ValueError, match="can only be drawn"):
        study("streaming", compound()).setImportanceDistribution(ot.Normal(12, 2))
    with pytest.raises(ValueError, match="no usable transform of the random vector"):
        otq.SURPercentileAlgorithm(compound(), 1e-5)
