"""A name that begins with an underscore belongs to its module, and to the subclasses of its class."""

import ast
from pathlib import Path

import otrmquantile

PACKAGE = Path(otrmquantile.__file__).parent
OF_OTHER_LIBRARIES = {"_replace", "_asdict", "_fields", "_getframe", "_cache", "_client"}


def is_private(name):
    return name.startswith("_") and not name.endswith("__")


def own_names(tree):
    """Those that a module defines, or that its classes inherit and use."""
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef):
            yield node.name
        elif isinstance(node, ast.Name):
            yield node.id
        elif isinstance(node, ast.Attribute) and ast.unparse(node.value) in ("self", "cls", "super()"):
            yield node.attr


def trespasses(source):
    tree = ast.parse(source)
    read = {node.attr for node in ast.walk(tree) if isinstance(node, ast.Attribute)} - set(own_names(tree))
    imported = {alias.name for node in ast.walk(tree) if isinstance(node, ast.ImportFrom) for alias in node.names}
    return set(filter(is_private, read | imported)) - OF_OTHER_LIBRARIES


def test_a_trespass_is_seen():
    assert trespasses("from a import _b\nclass C:\n def f(self, c): return self._d, c._d, c._e") == {"_b", "_e"}


def test_no_module_reads_the_private_names_of_another():
    found = {path.relative_to(PACKAGE).as_posix(): trespasses(path.read_text()) for path in PACKAGE.rglob("*.py")}
    assert {name: own for name, own in found.items() if own} == {}
