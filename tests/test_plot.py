import io
import math

import numpy as np
import pytest
from matplotlib.figure import Figure

import lmgen

TEXT = ["a b c", "a b", "c b a", "a a b c"]


@pytest.fixture
def ax():
    """Axes that must also render once the test has drawn on them."""
    figure = Figure()
    yield figure.subplots()
    figure.savefig(io.BytesIO())


def test_surprise_has_a_bar_for_each_word(ax):
    model, sentence = lmgen.train(TEXT), "a b $x^$ c"  # as mathematics, the third word would not render
    assert lmgen.plot.surprise(model, sentence, ax=ax) is ax
    heights = [bar.get_height() for bar in sorted(ax.patches, key=lambda bar: bar.get_x())]
    assert heights == pytest.approx([-math.log(10) * word.score for word in model.word_scores(sentence)])
    assert [label.get_text() for label in ax.get_xticklabels()] == [*sentence.split(), "</s>"]


def test_a_word_of_probability_zero_does_not_flatten_the_others(ax, tmp_path):
    (tmp_path / "closed.arpa").write_text(
        "\\data\\\nngram 1=3\n\n\\1-grams:\n-99 <s>\n-0.30103 a\n-0.30103 </s>\n\n\\end\\\n"
    )
    lmgen.plot.surprise(lmgen.load(tmp_path / "closed.arpa"), "a x", ax=ax)
    assert ax.get_ylim()[1] < 2 and "probability zero" in ax.get_legend_handles_labels()[1]


def test_pruning_reads_its_corpus_once(ax):
    model = lmgen.train(TEXT)
    lmgen.plot.pruning(model, iter(TEXT), sizes=[1000, 10], method="relative_entropy", ax=ax)
    models = lmgen.prune(model, size=10, method="relative_entropy"), model
    expected = [[sum(each.sizes), lmgen.evaluate(each, TEXT).perplexity] for each in models]
    assert ax.lines[0].get_xydata().tolist() == expected


def test_counts_of_counts(ax):
    counts = lmgen.count(["a"] * 20 + ["b"], order=2)
    lmgen.plot.counts_of_counts(counts, ax=ax)
    assert ax.lines[1].get_xydata().tolist() == [[1, 2], [20, 2]]
    lmgen.plot.counts_of_counts(0.5 * counts, ax=ax)
    assert dict(ax.lines[3].get_xydata().tolist())[1] == (0.5 * counts).counts_of_counts(2)[1]


@pytest.mark.parametrize(("errors", "bars"), [([0, -1, -2, 0.5, np.inf], 3), ([0, 1e-6], 0)])
def test_audit_errors(ax, errors, bars):
    audit = lmgen.Audit(np.array(errors), 1e-3, 0, ())
    lmgen.plot.audit_errors(audit, ax=ax)
    assert sum(bar.get_height() for bar in ax.patches) == bars
    assert ax.get_title().startswith(f"{audit.mis_scored} of {len(errors)} ")
    assert ("1 of them" in ax.get_title()) == (np.inf in errors)
