"""What the tests share: outside data, random inputs, and the ways people save text."""

import bz2
import gzip
import io
import itertools
import lzma
import math
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import strategies as st

import lmgen

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

ROOT = Path(__file__).resolve().parent.parent
DATA = ROOT.parent / "shared" / "data"

PAPER_CORPUS = ["b a a a a", "b a a a a", "a"]
"""The toy corpus of the 2003 paper, section 4.2."""

AWKWARD_TABLE = {
    ("<s>",): (-99, -0.5),
    ("</s>",): (-1, 0.0),
    ("foo",): (-0.5, -0.25),
    ("bar",): (-0.75, 0.25),
    ("baz",): (-1.5, 0.0),
    ("<s>", "foo"): (-0.5, -0.125),
    ("foo", "bar"): (-0.25, -0.375),
    ("baz", "</s>"): (-0.625, 0.0),
    ("baz", "foo"): (-0.75, 0.0),
    ("<s>", "foo", "bar"): (-0.125, 0.0),
    ("baz", "foo", "baz"): (-0.25, 0.0),
}
"""A model that does not sum to one, with no `<unk>`, a positive backoff and a trigram without its suffix."""


def zipped(text):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("folder/", "")
        archive.writestr("folder/file", text)
        archive.writestr("__MACOSX/folder/._file", "\0")
    return file.getvalue()


SAVED_AS = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16 big-endian": lambda text: ("\ufeff" + text).encode("utf-16-be"),
    "UTF-16 unmarked": lambda text: text.encode("utf-16-le"),
    "CRLF": lambda text: text.replace("\n", "\r\n").encode(),
    "CR": lambda text: text.replace("\n", "\r").encode(),
    "no last newline": lambda text: text.rstrip("\n").encode(),
    "blank lines": lambda text: ("\n" + text.replace("\n", "\n\n")).encode(),
    "padding": lambda text: ("  " + text.replace("\n", " \t\n  ")).encode(),
    "gzip": lambda text: gzip.compress(text.encode()),
    "bzip2": lambda text: bz2.compress(text.encode()),
    "xz": lambda text: lzma.compress(text.encode()),
    "Zstandard": lambda text: zstd.compress(text.encode()),
    "zip": zipped,
}
"""For each way to save a text, its bytes. Every reader gives the same result for all of them."""


def shared(name):
    """Return the path of an outside data file, or skip the test. It is for reference figures only."""
    if not (DATA / name).exists():
        pytest.skip(f"needs the outside data file {name}")
    return DATA / name


def corpora(words="abcd", max_sentences=12):
    """Draw a small corpus, as lists of words."""
    sentence = st.lists(st.sampled_from(list(words)), min_size=1, max_size=7)
    return st.lists(sentence, min_size=1, max_size=max_sentences)


def zipf_sentences(count, *, seed):
    """Return random sentences with a few frequent words and many rare ones."""
    random = np.random.default_rng(seed)
    lengths = random.integers(1, 15, count)
    return [" ".join(f"w{rank}" for rank in random.zipf(1.3, length) % 500) for length in lengths]


@st.composite
def trained_models(draw, words="abc", max_order=4):
    method = draw(st.sampled_from(lmgen.backoff.METHODS))
    return lmgen.train(draw(corpora(words)), order=draw(st.integers(1, max_order)), method=method)


@st.composite
def arpa_tables(draw, words="abc", max_order=4, zeros=False):
    """Draw {n-gram: (score, backoff)}: not normalised, with gaps and with backoffs of either sign."""
    order = draw(st.integers(1, max_order))
    nothing = [-math.inf] * 2 if zeros else []
    scores = st.sampled_from([-step / 8 for step in range(1, 25)] + nothing)
    backoffs = st.sampled_from([0.0] * 3 + [step / 8 for step in range(-12, 8)] + nothing)
    ngrams = [(word,) for word in ("<s>", "</s>", *words)]
    for length in range(2, order + 1):
        choices = list(itertools.product(["<s>", *words], *[words] * (length - 2), [*words, "</s>"]))
        ngrams += draw(st.lists(st.sampled_from(choices), min_size=1, max_size=12, unique=True))
    return {
        ngram: (draw(scores), draw(backoffs) if len(ngram) < order and ngram[-1] != "</s>" else 0.0)
        for ngram in ngrams
    }


def arpa_text(table):
    orders = range(1, max(map(len, table)) + 1)
    lines = ["\\data\\", *(f"ngram {n}={sum(len(ngram) == n for ngram in table)}" for n in orders)]
    for n in orders:
        lines += ["", f"\\{n}-grams:"]
        lines += [f"{s}\t{' '.join(ngram)}\t{b}" for ngram, (s, b) in table.items() if len(ngram) == n]
    return "\n".join([*lines, "", "\\end\\", ""])


def arpa_of(model):
    file = io.BytesIO()
    lmgen.save(model, file)
    return file.getvalue()


def model_of_table(table):
    return lmgen.load(io.StringIO(arpa_text(table)))


def table_of(model):
    return {ngram.words: (ngram.score, ngram.backoff) for ngram in model.ngrams()}


def all_sentences(words, longest):
    return [list(s) for length in range(longest + 1) for s in itertools.product(words, repeat=length)]


def path_cost(fst, words):
    """Return the semiring sum over an automaton's paths for a sentence, by pynini's own composition."""
    import pynini

    sentence = pynini.Fst(fst.arc_type())
    sentence.add_states(len(words) + 1)
    sentence.set_start(0)
    sentence.set_final(len(words))
    for state, word in enumerate(words):
        label = fst.input_symbols().find(word)
        if label < 0:
            return math.inf
        sentence.add_arc(state, pynini.Arc(label, label, pynini.Weight.one(fst.weight_type()), state + 1))
    paths = pynini.compose(sentence, fst)
    if paths.start() < 0:
        return math.inf
    return float(pynini.shortestdistance(paths, reverse=True, delta=1e-9)[paths.start()])


def model_cost(model, words):
    """Return what a graph should charge for a sentence."""
    return -math.log(10) * model.score(words)


@st.composite
def mutations(draw, data):
    """Draw `data` with a few bytes changed, cut out or put in."""
    data = bytearray(data)
    pieces = [b"", b" ", b"\n", b"-", b"9" * 12, b"\\", b"nan", b"inf", b"<s>", b"\xff\xff\xff\x7f"]
    for _ in range(draw(st.integers(1, 4))):
        start = draw(st.integers(0, len(data)))
        piece = draw(st.sampled_from(pieces) | st.binary(max_size=2))
        data[start : start + draw(st.sampled_from([0, len(piece), 1, 7]))] = piece
    return bytes(data)
