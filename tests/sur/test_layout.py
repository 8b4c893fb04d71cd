"""The order of the imports within ``_sur``, which keeps the runs, the law and the question apart."""

import ast
from pathlib import Path

import pytest

import otrmquantile

FOLDER = Path(otrmquantile.__file__).parent / "_sur"
LAYERS = ["basics", "population", "surrogate", "cheap", "proof", "inference", "criteria", "study", "reports", "loop"]
PUBLIC = ["result", "scenario_result", "base_algorithm", "algorithm", "scenario_algorithm"]
ORDER = LAYERS + PUBLIC


def imported_by(layer):
    paths = [*(FOLDER / layer).rglob("*.py"), *FOLDER.glob(f"{layer}.py")]
    assert paths
    modules = set()
    for node in (node for path in paths for node in ast.walk(ast.parse(path.read_text()))):
        if isinstance(node, ast.ImportFrom):
            assert node.level == 0, "a relative import would escape this test"
            modules |= {f"{node.module}.{alias.name}" for alias in node.names}
        elif isinstance(node, ast.Import):
            modules |= {alias.name for alias in node.names}
    return modules


def layers_used_by(layer):
    return {module.split(".")[2] for module in imported_by(layer) if module.startswith("otrmquantile._sur.")} - {layer}


def test_every_file_is_in_a_layer_or_has_a_public_class():
    assert {path.relative_to(FOLDER).parts[0].removesuffix(".py") for path in FOLDER.rglob("*.py")} == {
        *ORDER,
        "__init__",
    }


@pytest.mark.parametrize("layer", ORDER)
def test_a_layer_imports_only_those_below_it(layer):
    assert layers_used_by(layer) <= set(ORDER[: ORDER.index(layer)])


@pytest.mark.parametrize("layer", ["surrogate", "cheap"])
def test_the_surrogate_knows_no_law_and_no_level(layer):
    assert "population" not in layers_used_by(layer)
    assert not [module for module in imported_by(layer) if "input_law" in module or "levels" in module]
