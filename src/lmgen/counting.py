"""Counting n-grams (Allauzen, Mohri and Roark 2003, section 3; 2005, section 2.3)."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from lmgen import _limits
from lmgen._lattice_stream import LatticeCounter, Weights, word_set
from lmgen._text_counts import count_tokens
from lmgen._tokenizing import WordRules, tokenized
from lmgen.counts import Counts, cutoffs_by_order, merged
from lmgen.formats._streams import File
from lmgen.formats.corpus import Corpus
from lmgen.formats.lattices import Lattices, Reader
from lmgen.formats.symbols import SymbolsLike

__all__ = ["count", "count_lattices"]

_BLOCK = 1 << 27  # tokens times order that are counted at once


def count(
    corpus: Corpus,
    *,
    order: int = 3,
    tokens: str = "words",
    vocabulary: File | Iterable[str] | None = None,
    max_words: int | None = None,
    min_count: int = 1,
    oov: str = "unk",
    unk: str = "<unk>",
    cutoffs: int | Sequence[float] | None = None,
    encoding: str | None = None,
) -> Counts:
    """Count the n-grams of a corpus, with `<s>` and `</s>` around each sentence. The corpus is read once.

    Args:
        corpus: A path, an open file, a list of `Path`s, or any iterable of sentences, each a string or a
            list of words. A file has one sentence on each line. Blank sentences are passed over.
        order: The length of the longest n-grams.
        tokens: `"words"`, or `"characters"` with `<space>` between words.
        vocabulary: The words to keep, or a file that lists them. Those that never occur get a count of 0.
        max_words: Keep only this many of the most frequent words.
        min_count: Keep only the words that occur at least this often.
        oov: What becomes of a word that is not kept: `"unk"` counts it as the unknown word, `"skip"` takes it
            out of its sentence, and `"error"` refuses the corpus.
        unk: The spelling of the unknown word.
        cutoffs: Drop the n-grams whose count is at most this, for each order; see `Counts.cut`.
        encoding: The encoding of files that have no byte-order mark. By default, UTF-8.
    """
    _limits.check_order(order)
    if cutoffs is not None:
        cutoffs_by_order(cutoffs, order)
    rules = WordRules(tokens, vocabulary, max_words, min_count, oov, unk)
    with tokenized(corpus, rules, encoding, _BLOCK // max(order, 4)) as (words, blocks):
        counts = merged(count_tokens(block, words, order) for block in blocks)
    return counts if cutoffs is None else counts.cut(cutoffs)


def count_lattices(
    lattices: Lattices,
    *,
    order: int = 3,
    acoustic_scale: float = 1.0,
    lm_scale: float = 1.0,
    normalize: bool = True,
    weights: Weights | None = None,
    min_posterior: float = 0.0,
    ignore: Iterable[str] = (),
    skip_bad: bool = False,
    unk: str = "<unk>",
    symbols: SymbolsLike | None = None,
    acceptor: bool | None = None,
    encoding: str | None = None,
) -> Counts:
    """Return the expected n-gram counts of lattices, with `<s>` and `</s>` around each path.

    The lattices are read once, a few at a time. They may have ε arcs, and cycles whose mass converges. The
    counts carry their distributions, from which `estimate` takes expected counts-of-counts.

    Args:
        lattices: A file, a folder of files, a `pynini.Fst` or a `lattices.Lattice`, or any iterable of these.
            Files may be HTK lattices, OpenFst text, binary or archives, or Kaldi's text archives.
        order: The length of the longest n-grams.
        acoustic_scale: Multiplies the acoustic costs, and the weights of an FST.
        lm_scale: Multiplies the language-model costs, on top of an HTK file's own `lmscale=`.
        normalize: Make each lattice's paths sum to one, so that it counts as one sentence.
        weights: How much each lattice counts: a number for each in turn, or a dict by name.
        min_posterior: First drop the arcs that are less likely than this. It is halved for a lattice until
            some path is left.
        ignore: Words to read as ε, such as silence and noise. N-grams run across them.
        skip_bad: Leave out a lattice that diverges or has no complete path, and say how many in one warning.
        unk: The spelling of the unknown word.
        symbols: The table for lattices that have only numbers: a `pynini.SymbolTable`, a dict or a file.
        acceptor: Whether an OpenFst text file is an acceptor, where its lines do not tell.
        encoding: The encoding of files that have no byte-order mark. By default, UTF-8.
    """
    counter = LatticeCounter(
        Reader.of(symbols, acceptor, encoding),
        order,
        acoustic_scale,
        lm_scale,
        normalize,
        min_posterior,
        word_set(ignore),
        skip_bad,
        unk,
    )
    counts, tally = counter(lattices, weights)
    tally.report()
    return counts
