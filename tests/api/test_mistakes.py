"""A newcomer's usual mistakes each get an `LmgenError` that says what to do, and never a wrong model."""

import io

import numpy as np
import pandas as pd
import pytest

import lmgen

TEXT = ["a b c", "b c a", "a b"]


def closed():
    with io.StringIO("a b") as file:
        return file


MISTAKES = [
    (lambda lm: lmgen.train(lmgen.count(TEXT)), "use estimate"),
    (lambda lm: lmgen.train(pd.DataFrame({"line": TEXT})), "column="),
    (lambda lm: lmgen.train({"utterance-1": "a b"}), "pass its values"),
    (lambda lm: lmgen.train([{"id": 1, "line": "a b"}]), "column="),
    (lambda lm: lmgen.train("a b c"), "put a sentence in a list"),
    (lambda lm: lmgen.train(closed()), "closed"),
    (lambda lm: lmgen.train(TEXT, vocabulary=5000), "max_words"),
    (lambda lm: lmgen.train(TEXT, order=np.arange(2)), "whole number"),
    (lambda lm: lmgen.evaluate("lm.arpa", TEXT), "load it first"),
    (lambda lm: lmgen.evaluate(lm, lmgen.to_fst(lm)), "use count_lattices"),
    (lambda lm: lmgen.save("lm.arpa", lm), "and then a file"),
    (lambda lm: lmgen.save(lmgen.to_fst(lm), "G.fst"), "write method"),
    (lambda lm: lmgen.save(lm, closed()), "closed"),
    (lambda lm: lm.is_normalized(tolerance="1e-3"), "must be a number"),
    (lambda lm: lmgen.draw(lmgen.to_fst(lm)).save(None), "must end in .svg"),
    (lambda lm: lmgen.plot.surprise(lm, "a", ax=[1, 2]), "one matplotlib Axes"),
]


@pytest.mark.parametrize(("mistake", "advice"), MISTAKES)
def test_a_mistake_is_named(mistake, advice):
    lm = lmgen.train(TEXT)
    with pytest.raises(lmgen.LmgenError, match=advice):
        mistake(lm)


@pytest.mark.parametrize("kind", [pd.Series, np.array, dict.fromkeys])
def test_other_collections_of_sentences_are_corpora(kind):
    assert lmgen.train(kind(TEXT), order=np.int64(2)) == lmgen.train(TEXT, order=2)
