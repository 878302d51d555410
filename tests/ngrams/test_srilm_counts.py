import io

import pytest
from hypothesis import given
from hypothesis import strategies as st

import lmgen

from made_up import made
from support import corpora, shared


def read(text):
    return lmgen.load_counts(io.StringIO(text))


def written(counts):
    lmgen.save(counts, stream := io.StringIO())
    return stream.getvalue()


def test_the_format():
    assert written(1.5 * lmgen.count(["7", "7"], order=2)) == "<s>\t3\n</s>\t3\n7\t3\n<s> 7\t3\n7 </s>\t3\n"


@given(corpora(), st.integers(1, 3), st.sampled_from([1, 1 / 3, 1e-7, 2.0**40]))
def test_counts_read_back_exactly(corpus, order, factor):
    counts = factor * lmgen.count(corpus, order=order)
    assert read(written(counts)) == counts


def test_lines_in_any_order_add_up():
    assert dict(read("a b 1\nb 2\na\t2.5\na b 1\n").items()) == {("a",): 2.5, ("b",): 2, ("a", "b"): 2}


def test_missing_lower_orders_are_filled_in():
    counts = lmgen.count(["a b a", "b a"])
    with pytest.warns(lmgen.LmgenWarning, match="filled in"):
        filled = read("".join(line for line in written(counts).splitlines(True) if line.count(" ") == 2))
    assert filled["a </s>"] == 2 and filled["<s> b"] == 1
    assert lmgen.estimate(filled).is_normalized()


@pytest.mark.parametrize(
    ("text", "message"),
    [("a 1\nb\n", "line 2: expected words"), ("a 1\na b\n", "line 2: the count 'b'"), ("a -1\n", "negative")],
)
def test_broken_lines(text, message):
    with pytest.raises(lmgen.FormatError, match=message):
        read(text)


def test_fractional_counts_without_the_small_ones_or_sentence_ends_give_a_model():
    whole = lmgen.count_lattices(made("flights.lattices"), acoustic_scale=0.05)
    lines = [f"{' '.join(ngram)}\t{n:g}\n" for ngram, n in whole.items() if n >= 0.05 and "</s>" not in ngram]
    counts = lmgen.load_counts(io.StringIO("".join(lines)))
    for method in lmgen.backoff.METHODS:
        assert counts.order == 3 and lmgen.estimate(counts, method=method).is_normalized(), method


def test_srilms_own_fractional_counts_give_a_model():
    counts = lmgen.load_counts(shared("reference/atis.lattice-counts.tsv"))
    assert counts.order == 3
    for method in lmgen.backoff.METHODS:
        assert lmgen.estimate(counts, method=method).is_normalized(), method


def test_counts_too_large_to_sum_are_refused():
    with pytest.raises(lmgen.LimitError, match="line 2: the count is past the limit"):
        lmgen.load_counts(io.StringIO("a 1\nb 1e308\n"))
    with pytest.raises(lmgen.LimitError, match="scale the counts down"):
        lmgen.estimate(sum([1e200 * lmgen.count(["a b"])] * 2))
    with pytest.raises(lmgen.LimitError, match="scaling by 1e"):
        1e308 * lmgen.count(["a a"])


@pytest.mark.parametrize(
    ("text", "lacks"), [("a 2\nb 1\na b 1\n", "<s> and </s>"), ("<s> 1\na 1\n<s> a 1\n", "</s>")]
)
def test_counts_without_sentence_markers_are_reported(text, lacks):
    with pytest.warns(lmgen.LmgenWarning, match=f"marker.s. {lacks},"):
        lmgen.load_counts(io.StringIO(text))


@pytest.mark.parametrize(
    "text", ["# mine\na\t2\na b\t1\n", 'ngram,count\n"a",2\na b,1\n', '"a"\t"2"\n"a b"\t"1"\n']
)
def test_counts_from_a_spreadsheet(text):
    assert lmgen.load_counts(io.StringIO(text)) == lmgen.load_counts(io.StringIO("a 2\na b 1\n"))


@pytest.mark.filterwarnings("error:.*thousands")
def test_points_that_separate_thousands_get_a_warning():
    counts = lmgen.count(["a b"] * 700 + ["a c"] * 534, order=2)
    with pytest.warns(lmgen.LmgenWarning, match="separate thousands"):
        read(written(counts).replace("1234", "1.234"))
    assert read(written(0.001 * counts))["a"] == pytest.approx(1.234)
