"""Any law is sampled as its own getSample does."""

import pickle

import numpy as np
import openturns as ot
import pytest
from campaigns import KINDS, answer, campaign, raising_at
from scipy import stats
from sur_helpers import covers, finished

import otrmquantile as otq
from benchmarks.campaign.laws import LAWS, scenarios, total
from otrmquantile._openturns import routes
from otrmquantile._openturns.input_law import InputLaw


def assert_like_its_sample(law, effort, rng):
    ours = InputLaw(law, effort).from_scores(rng.standard_normal((1500, law.getDimension())))
    theirs = np.array(law.getSample(1500))
    for weights in np.ones(law.getDimension()), *np.eye(law.getDimension()):
        assert stats.ks_2samp((ours @ weights).round(9), (theirs @ weights).round(9), method="asymp").pvalue > 1e-5


@pytest.mark.parametrize("effort", [routes.THRIFTY, pytest.param(routes.PATIENT, marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", LAWS)
def test_nested_laws(rng, name, effort):
    assert_like_its_sample(LAWS[name](), effort, rng)


# These cannot be sampled as they are built by default.
ABSTRACT = {"DistributionImplementation", "EllipticalDistribution", "ArchimedeanCopula", "TruncatedOverMesh"}
CLASSES = [x for x in vars(ot).values() if isinstance(x, type) and issubclass(x, ot.DistributionImplementation)]


@pytest.mark.parametrize("kind", {x.__name__: x for x in CLASSES if x.__name__ not in ABSTRACT}.values())
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_every_class(rng, kind):
    assert_like_its_sample(ot.Distribution(kind()), routes.THRIFTY, rng)


def test_a_wrong_transform_is_seen(monkeypatch):
    law = ot.Normal([0, 0], [1, 1], ot.CorrelationMatrix(2, [1, 0.3, 0.3, 1]))
    assert InputLaw(law).sampling() == "Sobol"
    monkeypatch.setattr(routes, "rosenblatt", lambda law, scores: scores)
    assert InputLaw(law).sampling() == "MonteCarlo"


def test_a_tabulated_quantile_function_reaches_the_tails():
    law, scores = LAWS["maximum"](), np.linspace(-5.5, 5.5, 101)
    inputs = InputLaw(law, routes.TABULATING).from_scores(scores[:, None])
    np.testing.assert_allclose(stats.norm.ppf(np.ravel(law.computeCDF(ot.Sample(inputs)))), scores, atol=1e-3)


@pytest.mark.parametrize(
    ("name", "truth", "sampling"),
    [
        ("mixture of scenarios", 6.89, "MonteCarlo"),
        ("MinCopula", stats.norm.ppf(0.9) + np.log(10), "MonteCarlo"),
        ("kernel smoothing", None, "mixed"),
        ("Clayton copula", None, "Sobol"),
    ],
)
def test_both_algorithms(name, truth, sampling):
    law = LAWS[name]()
    truth = truth or total(law)(law.getSample(10**6)).computeQuantile(0.9)[0]
    algo = campaign("streaming", function=total(law), distribution=law, BlockSize=500, Sampling="Sobol")
    algo.run()
    assert algo.getResult().getConfidenceInterval(confidence=0.9999).contains([truth])
    assert pickle.loads(pickle.dumps(algo.getResult())).getSampling() == sampling
    study = finished(lambda x: x.sum(axis=1), law, calls=16)
    assert covers(study, truth)
    assert study.getResult().getSampling() == sampling.replace("mixed", "Sobol")


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", ["blocks", "Python"])
def test_sampled_laws_resume_exactly(tmp_path, kind, name):
    settings = {"distribution": LAWS[name](), "Checkpoint": tmp_path / "study.otq"}
    with pytest.raises(KeyboardInterrupt):
        campaign(kind, raising_at(8, KeyboardInterrupt), **settings).run()
    assert answer(campaign(kind, seed=5, **settings)) == answer(campaign(kind, distribution=LAWS[name]()))


def test_sur_refuses_a_tail_that_it_cannot_reach():
    with pytest.raises(ValueError, match=r"out of reach.*Mixture"):
        otq.SURPercentileAlgorithm(None, scenarios(), 1 - 1e-6)
