"""No public method goes untried."""

import ast
import inspect
import pickle
import re
import traceback
from pathlib import Path

import numpy as np
import openturns as ot
import pytest
from campaigns import campaign
from test_settings import OWN, SHARED

import otrmquantile as otq

FUNCTION, LAW = ot.SymbolicFunction(["a"], ["a"]), ot.Normal()


def public_methods(kind):
    ours = [base for base in kind.__mro__ if base.__module__.startswith("otrmquantile")]
    return {name for base in ours for name in vars(base) if not name.startswith(("_", "this"))}


def plain_getters(kind):
    """Those that need no argument."""
    for name in sorted(public_methods(kind)):
        if re.match("(get|has|is)[A-Z]", name):
            arguments = list(inspect.signature(getattr(kind, name)).parameters.values())[1:]
            if all(argument.default is not argument.empty for argument in arguments):
                yield name


def answer(owner, getter):
    """In words. A refusal is one too, if the package raised it on purpose."""
    try:
        return re.sub("0x[0-9a-fA-F]+", "", repr(getattr(owner, getter)()))
    except (ValueError, RuntimeError, TypeError) as error:
        last = traceback.extract_tb(error.__traceback__)[-1]
        if not (Path(last.filename).is_relative_to(Path(otq.__file__).parent) and last.line.startswith("raise ")):
            raise
        return str(error)


def fed(estimator):
    estimator.increment(np.random.default_rng(0).normal(size=(200, 2)))
    return [estimator]


def with_its_result(algo):
    algo.run()
    return [algo, algo.getResult()]


def sur(kind, law):
    algo = kind(FUNCTION, law, 0.9)
    algo.setInitialSize(8)
    algo.setMaximumCallsNumber(8)
    return with_its_result(algo)


OBJECTS = {
    "estimator": lambda: fed(otq.IterativeQuantile(0.9, 2, superquantiles=True)),
    "geometric": lambda: fed(otq.IterativeGeometricQuantile(2, [0.1, 0.2])),
    "streaming": lambda: with_its_result(campaign("streaming", distribution=LAW, function=FUNCTION)),
    "SUR": lambda: sur(otq.SURPercentileAlgorithm, LAW),
    "scenarios": lambda: sur(otq.SURScenarioAlgorithm, {"old": LAW, "new": ot.Normal(0.2, 1)}),
}


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("kind", OBJECTS)
def test_every_getter_answers_and_so_does_a_pickled_copy(kind):
    for original in OBJECTS[kind]():
        vars(original).pop("model", None)
        twin, getters = pickle.loads(pickle.dumps(original)), list(plain_getters(type(original)))
        assert len(getters) > 5
        assert {name: answer(twin, name) for name in getters} == {name: answer(original, name) for name in getters}


def names_in_the_tests():
    """The attributes that some test reads, and the settings that it names to a helper or sets and gets in turn."""
    settings = [*SHARED, *(name for own in OWN.values() for name in own)]
    names = {f"{verb}{name}" for name in settings for verb in ("set", "get")}
    for path in Path(__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Attribute):
                names.add(node.attr)
            elif isinstance(node, ast.keyword):
                names.add(f"set{node.arg}")
    return names


def test_some_test_names_each_public_method():
    """This only notices a new method that has no test at all: it cannot tell whose method a name is."""
    methods = {name for kind in otq.__all__ for name in public_methods(getattr(otq, kind))}
    assert methods - names_in_the_tests() == set()


@pytest.fixture(scope="module", params=["stream", "surrogate", "scenarios"])
def of_a_high_level(request):
    """Of a standard normal output at the level 0.99, whose quantile is 2.33."""
    ot.RandomGenerator.SetSeed(0)
    if request.param == "stream":
        estimator = otq.IterativeQuantile(0.99)
        estimator.increment(ot.Normal().getSample(20_000))
        return estimator
    kind = otq.SURScenarioAlgorithm if request.param == "scenarios" else otq.SURPercentileAlgorithm
    algo = kind(
        ot.SymbolicFunction("x", "x"), {"only": ot.Normal()} if request.param == "scenarios" else ot.Normal(), 0.99
    )
    algo.setMaximumCallsNumber(10)
    algo.run()
    return algo.getResult()


def test_a_confidence_in_the_place_of_the_level_is_refused(of_a_high_level):
    for method, arguments in [
        ("getUpperBound", []),
        ("getLowerBound", []),
        ("getConfidenceLength", []),
        ("getVerdict", [2.0]),
    ]:
        with pytest.raises(ValueError, match=r"pass confidence=0\.95"):
            getattr(of_a_high_level, method)(*arguments, 0.95)
    assert np.ravel(of_a_high_level.getUpperBound(0.99))[0] > 2.3


def test_one_verdict_equals_its_word(of_a_high_level):
    verdict = of_a_high_level.getVerdict(1.0)
    assert [verdict == "above", verdict != "above", verdict == "below", verdict != "below"] == [
        True,
        False,
        False,
        True,
    ]
    assert verdict == ot.Description(["above"]) == pickle.loads(pickle.dumps(verdict))
    assert str(verdict) == "[above]"


def test_several_verdicts_are_not_compared_with_one_word():
    estimator = otq.IterativeQuantile(0.5, 2)
    estimator.increment(ot.Normal(2).getSample(500))
    verdicts = estimator.getVerdict([-1, 1])
    assert list(verdicts) == ["above", "below"]
    with pytest.raises(TypeError, match="There are 2 verdicts"):
        assert verdicts != "above"
