"""Whatever words go into a file, it reads back equal, or writing it is refused."""

import io
from contextlib import suppress

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import lmgen
from lmgen._fst.symbols import read_symbols

from support import table_of

_PARTS = list("ab1#;,|\"'\\=()[]{}<>/*:-.\ufeff\xa0\u2028\x1c\x85é")
_PARTS += [
    "(2)",
    "##",
    ";;;",
    "0.5",
    "word",
    "Total",
    "<eps>",
    "<UNK>",
    "#0",
    "```",
    "!NULL",
    "->",
    "\\end\\",
]
words = st.lists(st.sampled_from(_PARTS), min_size=1, max_size=3).map("".join)
corpora = st.lists(st.lists(words, min_size=1, max_size=3), min_size=1, max_size=3)
unks = st.sampled_from(["<unk>", "<UNK>", "[oov]"])
quickly = settings(max_examples=60)


def again(value, format, load=lmgen.load, **options):
    lmgen.save(value, file := io.BytesIO(), format=format, **options)
    return load(io.BytesIO(file.getvalue()))


@quickly
@given(corpora, unks, st.sampled_from(["words", "characters"]))
@example([["x", "\ufeffa"]], "<unk>", "words")
def test_models_and_counts(corpus, unk, tokens):
    counts = lmgen.count(corpus, order=2, unk=unk, tokens=tokens)
    model = lmgen.estimate(counts, method="witten_bell")
    assert again(counts, "counts", lmgen.load_counts) == again(counts, "lmgen", lmgen.load_counts) == counts
    assert again(model, "lmgen") == model
    arpa = again(model, "arpa")
    assert arpa.vocabulary == model.vocabulary
    assert table_of(arpa) == {ngram: pytest.approx(it, abs=1e-6) for ngram, it in table_of(model).items()}


@quickly
@given(corpora)
@example([["x", "\ufeffa"]])
def test_graphs_and_symbol_tables(corpus):
    model, table = lmgen.train(corpus, order=2, method="witten_bell"), io.BytesIO()
    graph = again(model, "fst", backoff="failure", write_symbols=table)
    assert [graph.score(s) for s in corpus] == pytest.approx([model.score(s) for s in corpus], abs=1e-4)
    expected = {symbol: label for label, symbol in lmgen.to_fst(model, backoff="failure").input_symbols()}
    assert read_symbols(io.BytesIO(table.getvalue())) == expected


@quickly
@given(
    st.lists(
        st.tuples(words, st.lists(words, min_size=1, max_size=5), st.sampled_from([1, 0.5, 1e-9])), min_size=1
    )
)
@example([("a", ["x"], 1), ("a(2)", ["y"], 1)])
def test_lexicons(tmp_path_factory, entries):
    with suppress(lmgen.ArgumentError):
        lexicon = lmgen.lexicon.Lexicon(entries)
        lmgen.lexicon.write(lexicon, folder := tmp_path_factory.getbasetemp() / "round trip")
        assert lmgen.lexicon.read(folder / "lexiconp.txt") == lexicon
        assert set(lexicon.words) <= read_symbols(folder / "words.txt").keys()
        assert set(lexicon.phones) <= read_symbols(folder / "phones.txt").keys()


@quickly
@given(st.lists(words, min_size=1, max_size=3), st.sampled_from(["grm", "nltk"]))
def test_grammars(symbols, format):
    with suppress(lmgen.ArgumentError):
        rules = [lmgen.grammars.Rule("S", tuple(symbols)), lmgen.grammars.Rule(symbols[0], ("x",), 0.5)]
        lmgen.grammars.write_cfg(
            grammar := lmgen.grammars.Grammar(rules), file := io.BytesIO(), format=format
        )
        other = lmgen.grammars.read_cfg(io.BytesIO(file.getvalue()))
        assert (other.words, len(other.rules)) == (grammar.words, len(grammar.rules))


@quickly
@given(st.lists(words, min_size=1, max_size=3))
def test_lattices(sentence):
    text = (
        "".join(f"{place} {place + 1} {place + 1}\n" for place in range(len(sentence))) + f"{len(sentence)}\n"
    )
    symbols = {word: label for label, word in enumerate(sentence, 1)}
    if len(symbols) < len(sentence):
        return
    with suppress(lmgen.ArgumentError):
        (lattice,) = lmgen.lattices.read(io.StringIO(text), symbols=symbols, acceptor=True)
        lmgen.lattices.write(lattice, file := io.BytesIO())
        (other,) = lmgen.lattices.read(io.BytesIO(file.getvalue()))
        assert lmgen.lattices.best_paths(other) == lmgen.lattices.best_paths(lattice)


def test_characters_from_another_toolkit_are_reported():
    spaced = lmgen.count(["a <space> b"])
    for value, format, load in (
        (spaced, "counts", lmgen.load_counts),
        (lmgen.estimate(spaced), "arpa", lmgen.load),
    ):
        with pytest.warns(lmgen.LmgenWarning, match="tokens='characters'"):
            assert again(value, format, load).vocabulary.tokens == "words"


def test_an_option_overrides_what_a_file_says():
    model = lmgen.train(["ab c"], tokens="characters")
    assert again(model, "arpa", lambda file: lmgen.load(file, tokens="words")).vocabulary.tokens == "words"
