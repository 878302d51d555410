import subprocess
import sys

import pytest

import lmgen

TEXT = ["a b c", "a b", "nan b a"]


@pytest.mark.parametrize("order", [None, 1, 2, 3])
def test_the_rows_are_the_ngrams(order):
    counts = lmgen.count(TEXT)
    model = lmgen.estimate(counts)
    for source, expected in (counts, counts.items(order)), (model, model.ngrams(order)):
        rows = list(lmgen.tables.ngrams(source, order=order).itertuples(index=False))
        assert [((*history.split(), word), *rest) for _, history, word, *rest in rows] == list(expected)
        assert all(row.order == len(row.history.split()) + 1 for row in rows)


def test_word_scores_of_a_backoff_model():
    model = lmgen.train(TEXT)
    table = lmgen.tables.word_scores(model, ["a b x", "", ["c"]])
    assert table["sentence"].tolist() == [0, 0, 0, 0, 1, 2, 2]
    rows = table[["word", "score", "order", "oov"]].itertuples(index=False)
    assert list(rows) == [score for text in ("a b x", "", "c") for score in model.word_scores(text)]
    assert lmgen.tables.word_scores(model, []).empty


def test_word_scores_of_other_models_add_up():
    for model in lmgen.vnsa.train(TEXT), lmgen.classes.train(TEXT, {"<x>": ["a b", "c"]}):
        assert lmgen.tables.word_scores(model, "a b c")["score"].sum() == pytest.approx(model.score("a b c"))


def test_wrong_arguments():
    with pytest.raises(lmgen.ArgumentTypeError, match="counts or a backoff model"):
        lmgen.tables.ngrams(TEXT)
    with pytest.raises(lmgen.ArgumentError, match="the highest is 3"):
        lmgen.tables.ngrams(lmgen.count(TEXT), order=4)


def test_without_pandas_and_matplotlib_the_calls_say_how_to_get_them():
    program = """
import sys
sys.modules["pandas"] = sys.modules["matplotlib"] = None
import lmgen
counts = lmgen.count(["a b"])
for call in lmgen.tables.ngrams, lmgen.plot.counts_of_counts:
    try:
        call(counts)
    except lmgen.MissingDependencyError as error:
        print(error)
"""
    output = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True, check=True
    ).stdout
    assert "pip install pandas" in output and "pip install matplotlib" in output
