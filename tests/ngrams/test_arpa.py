import io
import math
import random
import warnings
from unittest import mock

import pynini
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import lmgen
from lmgen._text import lines as _text

import peers
from made_up import made, made_lines
from naive import backoff as naive
from support import (
    AWKWARD_TABLE,
    all_sentences,
    arpa_tables,
    arpa_text,
    model_of_table,
    shared,
    table_of,
)

CLEAN = """\\data\\
ngram 1=5
ngram 2=4
ngram 3=1

\\1-grams:
-2.0000000\t<unk>
-99\t<s>\t-0.5000000
-1.0000000\t</s>
-0.5000000\ta\t-0.2500000
-12.7500000\tb\t0.1250000

\\2-grams:
-0.2500000\t<s> a\t-0.1000000
-0.3000000\ta </s>
-0.4000000\ta b
0\tb </s>

\\3-grams:
-0.2000000\t<s> a b

\\end\\
"""


def load(text, **options):
    return lmgen.load(io.StringIO(text), **options)


def edited(*changes):
    text = CLEAN
    for old, new in zip(changes[::2], changes[1::2], strict=True):
        assert old in text
        text = text.replace(old, new)
    return text


def written(model):
    lmgen.save(model, stream := io.StringIO())
    return stream.getvalue()


def test_a_clean_file_is_read_silently_and_written_as_it_was():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        model = load(CLEAN)
    assert model.score("a b") == pytest.approx(-0.25 - 0.2 + 0)
    assert model.score("b a") == pytest.approx(-0.5 - 12.75 + 0.125 - 0.5 - 0.3)
    assert written(model) == CLEAN


@pytest.mark.parametrize(
    "changes",
    [
        ("\t", "  "),
        ("ngram 2=4", "ngram  2 =      4"),
        ("\n\n", "\n"),
        ("-0.3000000\ta </s>\n", "", "\\2-grams:\n", "\\2-grams:\n-3e-1 a </s>\n"),
        ("<s> a b", "<s> a b\t-0.7"),
        ("\ta b\n", "\ta b\t0\n", "\t</s>\n", "\t</s>\t-1.5\n"),
        ("\\data\\", "Made by some toolkit\nngram counts follow\n\\data\\"),
        ("-99\t", "0\t"),
    ],
    ids=["spaces", "padded", "no blanks", "unsorted", "top backoff", "zero backoffs", "preamble", "<s> at 0"],
)
def test_other_toolkits_habits(changes):
    assert load(edited(*changes)) == load(CLEAN)


@given(arpa_tables(max_order=5, zeros=True))
def test_any_table_survives_writing_with_its_contexts_filled_in(table):
    model = model_of_table(table)
    assume(max(ngram.score for ngram in model.ngrams()) <= 0)
    listed = table_of(load(written(model)))
    assert set(listed) >= set(table) | {ngram[:-1] for ngram in table if len(ngram) > 1}
    assert load(written(model)).sizes == model.sizes
    for words in all_sentences("abc", 3):
        assert naive.score(listed, words) == pytest.approx(naive.score(table, words), abs=1e-5)


@given(arpa_tables(), st.sampled_from("ab"))
def test_lines_looked_up_apart_survive_words_and_contexts_that_come_late(table, unlisted):
    del table[unlisted,]
    with mock.patch.object(_text, "CHUNK_BYTES", 40):
        model = model_of_table(table)
    for words in all_sentences("abc", 3) if unlisted in model.vocabulary else []:
        assert model.score(words) == pytest.approx(naive.score(table, words), abs=1e-5)
    assert model == model_of_table(table)


def test_missing_contexts_and_suffixes_are_filled_in():
    with pytest.warns(lmgen.LmgenWarning, match="filled in 2 missing"):
        model = load(edited("<s> a b", "b b a"))
    assert table_of(model)["b", "b"] == (0.125 - 12.75, 0)
    assert table_of(model)["b", "a"] == (0.125 - 0.5, 0)


def test_writing_a_probability_above_one_is_reported():
    model = load(edited("0.1250000", "0.75", "<s> a b", "b a b"))
    with pytest.warns(lmgen.LmgenWarning, match="1 log probabilities above zero"):
        assert "0.2500000\tb a\t0\n" in written(model)


def test_a_word_without_a_unigram_has_only_its_longer_ngrams():
    model = load(edited("\ta b\n", "\ta c\n"))
    assert model.score("b a c", eos=False) == pytest.approx(-13.25 - 0.375 - 0.4)
    assert model.score("c") == -math.inf


def test_a_file_without_unk_has_a_closed_vocabulary():
    text = edited("-2.0000000\t<unk>\n", "", "1=5", "1=4")
    model = load(text)
    assert model.sizes == (4, 4, 1) and written(model) == text
    assert model.score("zebra") == pytest.approx(-101.5)
    assert lmgen.evaluate(model, ["a zebra"]).perplexity < 10


@pytest.mark.parametrize(("spelling", "options"), [("<UNK>", {}), ("[unk]", {}), ("OOV", {"unk": "OOV"})])
def test_other_spellings_of_unk(spelling, options):
    model = load(edited("<unk>", spelling), **options)
    assert model.score("zebra") == load(CLEAN).score("zebra")
    assert written(model) == "## lmgen: unk=OOV\n" * bool(options) + edited("<unk>", spelling)


@pytest.mark.parametrize("zero", ["-99", "-inf", "-99.000000", "-Infinity", "-1e300"])
@pytest.mark.parametrize("backoff", ["exact", "epsilon", "disambig", "failure"])
def test_probability_zero_gives_no_infinite_arc(zero, backoff):
    model = load(edited("-0.4000000", zero, "0.1250000", zero))
    assert model.score("a a b") == model.score("b a") == -math.inf
    fst = lmgen.to_fst(model, backoff=backoff)
    assert max(float(arc.weight) for state in fst.states() for arc in fst.arcs(state)) < 99


def test_ngrams_across_sentences_are_dropped():
    with pytest.warns(lmgen.LmgenWarning, match="dropped 2 n-gram"):
        model = load(edited("2=4", "2=6", "\\2-grams:\n", "\\2-grams:\n-1 <s> <s> 0.5\n-1 </s> <s>\n"))
    assert model == load(CLEAN)
    assert (
        pynini.compose(pynini.accep(""), lmgen.to_fst(model)).properties(pynini.ACYCLIC, True)
        == pynini.ACYCLIC
    )


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (("-0.4000000", "0.1"), r"line 16: log probability 0.1 is above zero; pass clamp=True"),
        (("-0.4000000", "nan"), r"line 16: the probability 'nan' is not a number"),
        (("-0.4000000", "-0,4"), r"line 16: .*decimal point"),
        (("0.1250000", "NaN"), r"line 11: the backoff weight 'NaN'"),
        (("0.1250000", "inf"), r"line 11: the log backoff weight is above"),
        (("\ta </s>", "\ta b"), r"line 16: 'a b' is a duplicate of the n-gram on line 15"),
        (("\t</s>\n", "\ta\n"), r"line 10: 'a' is a duplicate of the n-gram on line 9"),
        (("2=4", "2=7"), r"promises 7 2-grams but the body holds 4"),
        (("ngram 3=1\n", ""), r"line 18: the header lists no 3-grams"),
        (("\ta b\n", "\ta\n"), r"line 16: expected a score, 2 word"),
        (("\\end\\\n", ""), r"truncated"),
        (("\\end\\\n", "\\end\\\n\nmore"), r"line 24: text follows"),
        (("\\3-grams", "\\1-grams"), r"line 19: .*out of place"),
        (("\\data\\", "data"), r"no .data. line"),
        (("2=4", "2=1000000000000"), r"line 3: .*past the limit"),
        (("3=1\n", "3=1\n" + "".join(f"ngram {n}=0\n" for n in range(4, 99))), r"order 65 is past the limit"),
    ],
)
def test_broken_files_name_the_line_and_the_cause(changes, message):
    with pytest.raises(lmgen.LmgenError, match=message):
        load(edited(*changes))


def test_clamping_accepts_a_positive_score():
    assert table_of(load(edited("-0.4000000", "0.1"), clamp=True))["a", "b"] == (0, 0)


def test_every_truncation_is_an_error():
    for length in range(len(CLEAN) - 1):
        with pytest.raises(lmgen.FormatError):
            load(CLEAN[:length])


def test_text_is_not_a_model():
    with pytest.raises(lmgen.FormatError, match=r"not a model.*train"):
        load("show me flights\n")


def test_long_words_and_empty_orders_are_written():
    model = lmgen.train([["x" * 5000, "y" * 17]] * 2, order=6)
    assert model.sizes[-2:] == (0, 0)
    assert written(load(written(model))) == written(model)


@pytest.mark.peer
@pytest.mark.parametrize("method", lmgen.backoff.METHODS)
def test_kenlm_gives_our_scores_from_our_file(method, tmp_path):
    kenlm = peers.module("kenlm")
    model = lmgen.train(made("flights.train.txt"), order=4, method=method, cutoffs=(0, 0, 1))
    lmgen.save(model, tmp_path / "lm.arpa")
    theirs, lines = kenlm.Model(str(tmp_path / "lm.arpa")), made_lines("flights.test.txt")
    assert list(model.score_batch(lines)) == pytest.approx(list(map(theirs.score, lines)), abs=1e-4)
    for line in lines[:100]:
        assert [(s.order, s.oov) for s in model.word_scores(line)] == [
            s[1:] for s in theirs.full_scores(line)
        ]


@pytest.mark.peer
@pytest.mark.parametrize("name", [None, "kenlm-test", "kenlm-test-nounk"])
def test_we_give_kenlms_scores_from_awkward_files(name, tmp_path):
    kenlm = peers.module("kenlm")
    path = shared(f"arpa/{name}.arpa") if name else tmp_path / "lm.arpa"
    if not name:
        path.write_text(arpa_text(AWKWARD_TABLE).replace("\t0.0\n", "\n"))
    model, theirs, choose = lmgen.load(path), kenlm.Model(str(path)), random.Random(0)
    ngrams = [[word for word in ngram.words if word not in ("<s>", "</s>")] for ngram in model.ngrams()]
    lines = [" ".join(choose.choice(ngrams) + choose.choice([*ngrams, ["zebra"]])) for _ in range(1000)]
    assert list(model.score_batch(lines)) == pytest.approx(list(map(theirs.score, lines)), abs=1e-4)


def test_missing_and_unused_backoffs():
    model = lmgen.load(io.StringIO(arpa_text(AWKWARD_TABLE).replace("\t0.0\n", "\n")))
    assert model.score("foo bar") == pytest.approx(-0.5 - 0.125 + (-0.375 + 0.25 - 1))
    assert model.score("bar baz") == pytest.approx((-0.5 - 0.75) + (0.25 - 1.5) - 0.625)


def test_kaldis_awkward_files():
    for name in ("input", "missing-backoffs", "unused-backoffs"):
        model = lmgen.load(shared(f"arpa/kaldi-{name}.arpa"))
        assert model.score("a b") == pytest.approx(-1.30490 - 0.34958 - 0.23940), name
        assert model.score("b") == pytest.approx(-2.5 - 3.456783 - 4.333333), name


@pytest.mark.parametrize(
    "opening",
    [
        "starts at the \\data\\ mark\n\\1-grams:\np word weight\n",
        "Layout:\n\\data\\\nngram 1=nr  # how many\n\n\\1-grams:\np w b\n\\2-grams:\np w w\n\\end\\\n\n",
        "\\data\\\nis where it starts\n",
    ],
)
def test_an_opening_that_describes_the_format(opening):
    text = arpa_text(AWKWARD_TABLE)
    assert lmgen.load(io.StringIO(opening + text)) == lmgen.load(io.StringIO(text))


@pytest.mark.peer
def test_kenlm_reads_a_character_model_with_its_note(tmp_path):
    lmgen.save(model := lmgen.train(["ab c", "ba"], tokens="characters"), tmp_path / "lm.arpa")
    theirs = peers.module("kenlm").Model(str(tmp_path / "lm.arpa"))
    assert theirs.score("a b <space> c") == pytest.approx(model.score("ab c"), abs=1e-4)
