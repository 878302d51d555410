"""The notebooks in examples/, run cell by cell in this process."""

import ast
import io
from xml.etree import ElementTree

import matplotlib.pyplot as plt
import nbformat
import pytest

import peers
from support import ROOT

EXAMPLES = ROOT / "examples"

CLAIMS = {
    "decoding": "hot.text == 'show me flights to oslo' != plain.text.lower()",
    "text_to_graph": "audit.mis_scored > 0 and exact.mis_scored == 0 and TLG.num_states() > 0",
    "lattices": "after.perplexity < before.perplexity and errors[1] < errors[0]",
    "classes_and_grammars": "parse.tags == ('fly', 'to', '<city>', '<when>')",
}
"""What the prose of each notebook says of its results."""


def run(source, names, draw):
    """Run a cell, and show its last expression and its figures as a notebook would."""
    cell = ast.parse(source)
    last = cell.body.pop().value if isinstance(cell.body[-1], ast.Expr) else ast.Constant(None)
    exec(compile(cell, "<cell>", "exec"), names)
    value = eval(ast.unparse(last), names)
    if hasattr(value, "_repr_html_"):
        assert value._repr_html_().endswith("</div>")
    if draw and hasattr(value, "_repr_svg_"):
        assert ElementTree.fromstring(value._repr_svg_()).tag.endswith("svg")
    for number in plt.get_fignums():
        plt.figure(number).savefig(io.BytesIO())
    plt.close("all")


@pytest.mark.parametrize("draw", [False, pytest.param(True, marks=pytest.mark.peer)])
@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.ipynb")), ids=lambda path: path.stem)
def test_a_notebook_runs_and_shows_what_it_says(path, draw, tmp_path, monkeypatch):
    if draw:
        peers.program("dot")
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    notebook = nbformat.read(path, as_version=4)
    nbformat.validate(notebook)
    names = {}
    for cell in notebook.cells:
        if cell.cell_type == "code":
            assert not cell.outputs, "clear the outputs before committing a notebook"
            run(cell.source, names, draw)
    assert eval(CLAIMS[path.stem], names)
