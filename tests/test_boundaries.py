"""An underscore means "mine". `lint-imports` holds the direction of imports, and this the attributes."""

import ast
import inspect
import re
from collections import defaultdict
from pathlib import Path

import pytest

import lmgen
from lmgen._text.word_rules import CountingOptions
from lmgen.backoff import SmoothingOptions, TrainingOptions

SOURCE = Path(lmgen.__file__).parent

OF_PYTHON = {"_asdict", "_fields", "_getframe", "_make", "_replace", "_repr_html_", "_repr_svg_"}
EXEMPT = {"_base/kernel_compiler.py"}  # it takes machine code out of numba


def _is_own(node):
    return ast.unparse(node.value) in ("self", "super()")


def trespasses(sources):
    """Return the uses of an underscore attribute in a package that does not define it."""
    defined, used = defaultdict(set), []
    for name, text in sources.items():
        package = name.split("/")[0].removesuffix(".py").lstrip("_")  # `_vnsa/` belongs to `vnsa.py`
        for node in ast.walk(ast.parse(text)):
            if isinstance(node, ast.FunctionDef):
                defined[package].add(node.name)
            elif isinstance(node, ast.AnnAssign) and isinstance(node.target, ast.Name):
                defined[package].add(node.target.id)
            elif isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store):
                defined[package].add(node.attr)
            elif isinstance(node, ast.Attribute) and re.match(r"_[^_]", node.attr) and not _is_own(node):
                used.append((package, node.attr, f"{name}:{node.lineno}: {ast.unparse(node)}"))
    return [place for package, name, place in used if name not in defined[package] | OF_PYTHON]


def test_no_package_uses_the_underscore_attributes_of_another():
    names = {path.relative_to(SOURCE).as_posix() for path in SOURCE.rglob("*.py")} - EXEMPT
    assert trespasses({name: (SOURCE / name).read_text(encoding="utf-8") for name in names}) == []


def test_a_trespass_is_found():
    sources = {"_a/x.py": "self._size = 1", "a.py": "it._size", "b.py": "it._size"}
    assert trespasses(sources) == ["b.py:1: it._size"]


@pytest.mark.parametrize(
    ("function", "typed"),
    [
        (lmgen.count, CountingOptions),
        (lmgen.estimate, SmoothingOptions),
        (lmgen.train, TrainingOptions),
        (lmgen.classes.train, TrainingOptions),
        (lmgen.vnsa.train, CountingOptions),
    ],
)
def test_type_checkers_see_the_options_that_a_call_takes(function, typed):
    written = inspect.signature(inspect.unwrap(function)).parameters
    assert inspect.signature(function).parameters.keys() - written.keys() == typed.__optional_keys__
    with pytest.raises(TypeError, match="unexpected keyword argument 'methd'"):
        function([], methd="katz")
