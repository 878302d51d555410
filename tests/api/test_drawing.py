import math
import pickle
import re
from xml.etree import ElementTree

import pynini
import pytest

import lmgen

import peers

TEXT = ["b a a a a", "b a a a a", "b a", "a c"]


def names(fst):
    found = re.findall(r'^(\d+) \[label="(.*?)(?: / [^"]*)?"', lmgen.draw(fst).dot, re.MULTILINE)
    return {int(state): name for state, name in found}


@pytest.mark.parametrize("arc_type", ["standard", "log"])
@pytest.mark.parametrize("backoff", ["failure", "epsilon", "disambig", "exact", "exact_disambig"])
def test_each_word_arc_costs_what_the_model_says_after_its_states_name(backoff, arc_type):
    model = lmgen.train(TEXT, order=3, method="katz")
    fst = lmgen.to_fst(model, backoff=backoff, arc_type=arc_type)
    named = names(fst)
    assert named[fst.start()] == "<s>"
    checked = 0
    for state, name in named.items():
        history = name.rstrip("′").replace("ε", "")
        for arc in fst.arcs(state):
            if (word := fst.input_symbols().find(arc.ilabel)) in model.vocabulary:
                score, _ = model.step(model.state(history, bos=history.startswith("<s>")), word)
                assert float(arc.weight) == pytest.approx(-math.log(10) * score, abs=1e-5)
                checked += 1
    assert checked > 10


def test_other_kinds_of_model_name_their_states():
    vnsa = lmgen.to_fst(lmgen.vnsa.train(["a b"], order=3))
    assert {"<s>", "<s> a", "a", "(a)", "ε"} <= set(names(vnsa).values())
    classes = lmgen.to_fst(lmgen.classes.train(["to rome"], {"<city>": ["rome", "new york"]}, order=2))
    assert {"<s>", "to", "<city>"} <= set(names(classes).values())


def test_a_named_graph_is_an_ordinary_one_and_forgets_its_names_when_changed():
    fst = lmgen.to_fst(lmgen.train(TEXT, order=2))
    assert isinstance(fst, pynini.Fst) and pickle.loads(pickle.dumps(fst)) == fst
    fst.rmepsilon()
    assert all(name == str(state) for state, name in names(fst).items())


@pytest.mark.peer
@pytest.mark.parametrize("word", ['"];', "a\\", "\\N", "&amp;", "<b>x</b>", "日本語"])
def test_words_stay_text(word):
    peers.program("dot")
    svg = lmgen.to_fst(lmgen.train([[word, "a"]], order=2), backoff="failure")._repr_svg_()
    assert word in [element.text for element in ElementTree.fromstring(svg).findall(".//{*}text")]


def test_size_limit():
    long = pynini.accep("a" * 200)
    with pytest.raises(lmgen.LimitError, match="200 arcs"):
        lmgen.draw(long)
    assert lmgen.draw(long, max_arcs=200).dot.count("->") == 200
    assert "->" not in lmgen.draw(pynini.Fst()).dot


@pytest.mark.peer
def test_saving_a_picture(tmp_path):
    peers.program("dot")
    lmgen.draw(pynini.accep("a")).save(tmp_path / "a.png")
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


def test_saving_without_graphviz(tmp_path, monkeypatch):
    drawing = lmgen.draw(pynini.accep("a"))
    with pytest.raises(lmgen.ArgumentError, match="must end in"):
        drawing.save(tmp_path / "a.doc")

    monkeypatch.setenv("PATH", str(tmp_path))
    drawing.save(tmp_path / "a.dot")
    assert (tmp_path / "a.dot").read_text(encoding="utf-8") == drawing.dot
    with pytest.raises(lmgen.MissingDependencyError, match="Graphviz"):
        drawing.save(tmp_path / "a.svg")
    with pytest.warns(lmgen.LmgenWarning, match="Graphviz"):
        assert drawing._repr_svg_() is None
