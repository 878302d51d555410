"""Counting n-grams (Allauzen, Mohri and Roark 2003, section 3; 2005, section 2.3)."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Sequence
from typing import Unpack

import numpy as np

from lmgen._base import limits
from lmgen._base.memory import Size
from lmgen._base.optional import pynini
from lmgen._base.options import flags_checked, picked, spelled_out
from lmgen._fst.graph import Graph
from lmgen._fst.openfst import ARC_TYPES, Fst, symbol_table, to_pynini, word_table
from lmgen._fst.symbols import SymbolsLike, symbols_of
from lmgen._ngrams.counts import Counts
from lmgen._ngrams.index import ROOT
from lmgen._ngrams.indexing import crosses_sentences, index_of
from lmgen._text.corpus import Corpus, takes_corpora
from lmgen._text.vocabulary import Vocabulary
from lmgen._text.word_rules import CountingOptions, WordRules
from lmgen._training.cutting import check_order_and_cutoffs, cut
from lmgen._training.scratch import IN_MEMORY, Folder, Scratch, freeing_files
from lmgen._training.text import count_text
from lmgen.errors import ArgumentError, LimitError, check_choice, check_type, check_whole, option
from lmgen.lattices._patterns import (
    DELTA,
    Pattern,
    eraser,
    full_table,
    is_cyclic,
    log_acceptor,
    pattern_acceptor,
    spelled,
    total_cost,
    weighted_strings,
)
from lmgen.lattices._reader import Lattices
from lmgen.lattices._stream import LatticeCounter, LatticeOptions, Weights

__all__ = [
    "count",
    "count_lattices",
    "count_matches",
    "count_pattern",
    "counting_transducer",
    "from_automaton",
    "match_automaton",
    "to_automaton",
]

_HIGHEST_MOMENT = 16


@takes_corpora("corpus")
@spelled_out(WordRules)
@freeing_files
def count(
    corpus: Corpus,
    *,
    order: int = 3,
    tokens: str = "words",
    cutoffs: int | Sequence[float] | None = None,
    encoding: str | None = None,
    memory: Size | None = None,
    temp_dir: Folder | None = None,
    **words: Unpack[CountingOptions],
) -> Counts:
    """Count the n-grams of a corpus, with `<s>` and `</s>` around each sentence. The corpus is read once.

    Args:
        corpus: A path, an open file, a list of `Path`s, or any iterable of sentences, each a string or a
            list of words or of token numbers. Blank sentences are skipped.
        order: The length of the longest n-grams.
        tokens: `"words"`, or `"characters"` with `<space>` between words.
        tokenizer: Count subwords instead: a SentencePiece model or a `tokenizer.json`, as a file or loaded.
            The counts and their models remember it, and cut plain text with it.
        format, column, weights, case, unicode_form, locale, markers: How to read it; see `read_sentences`.
        vocabulary: The words to keep, or a file that lists them. Those that never occur get a count of 0.
        max_words: Keep only this many of the most frequent words.
        min_count: Keep only the words that occur at least this often.
        oov: What becomes of a word that is not kept: `"unk"` counts it as the unknown word, `"skip"` takes it
            out of its sentence, and `"error"` refuses the corpus.
        unk: The spelling of the unknown word.
        cutoffs: Drop the n-grams whose count is at most this, for each order; see `Counts.cut`.
        encoding: The encoding of files that have no byte-order mark. By default, UTF-8.
        memory: Work on disk, within this much memory: bytes, or text such as `"2GB"`. The result is then
            mapped from temporary files. By default that happens only if the machine has too little free.
        temp_dir: The folder for temporary files. By default, the system's.
    """
    check_order_and_cutoffs(order, cutoffs)
    rules = picked(WordRules, words, tokens=tokens)
    scratch = Scratch.of(memory, temp_dir)
    counts = count_text(corpus, order, rules, encoding, scratch, may_split=cutoffs is not None)
    return cut(counts, cutoffs, scratch)


@spelled_out(LatticeCounter, but=("rewrite",))
def count_lattices(
    lattices: Lattices,
    *,
    order: int = 3,
    weights: Weights | None = None,
    cutoffs: int | Sequence[float] | None = None,
    **options: Unpack[LatticeOptions],
) -> Counts:
    """Return the expected n-gram counts of lattices, with `<s>` and `</s>` around each path.

    The lattices are read once, a few at a time. They may have ε arcs, and cycles whose mass converges. The
    counts carry their distributions, from which `estimate` takes expected counts-of-counts.

    Args:
        lattices: A file, a folder of files, a `pynini.Fst`, a `pynini.Far` or a `lattices.Lattice`, or any
            iterable of these. Files may be HTK lattices, OpenFst text, binary or archives, or Kaldi's
            archives and script files. Kaldi's decode folders, `ark:FILE` and `scp:FILE` work too.
        order: The length of the longest n-grams.
        acoustic_scale: Multiplies the acoustic costs, and the weights of an FST.
        lm_scale: Multiplies the language-model costs, on top of an HTK file's own `lmscale=`.
        normalize: Make each lattice's paths sum to one, so that it counts as one sentence.
        weights: How much each lattice counts: a number for each in turn, or a dict by name.
        min_posterior: First drop the arcs that are less likely than this. It is halved for a lattice until
            some path is left.
        ignore: Words to read as ε, such as silence and noise. N-grams run across them.
        skip_bad: Leave out a lattice that diverges or has no complete path, and say how many in one warning.
        vocabulary, oov, unk, cutoffs: As in `count`. Arcs whose words are skipped are read as ε.
        symbols: The table for lattices that have only numbers: a `pynini.SymbolTable`, a dict or a file.
        acceptor: Whether an OpenFst text file is an acceptor, where its lines do not tell.
        posteriors: Take the acoustic costs of HTK lattices from their links' posteriors (`p=`), and leave
            their scores out. PocketSphinx's language model is in the posteriors alone.
        encoding: The encoding of files that have no byte-order mark. By default, UTF-8.
    """
    check_order_and_cutoffs(order, cutoffs)
    counts, tally = LatticeCounter(order, **options)(lattices, weights)
    tally.report()
    return cut(counts, cutoffs, IN_MEMORY)


# Any pattern in any weighted automaton (2003, section 3.2; for moments, 2005, section 2.3)


def counting_transducer(pattern: Pattern, symbols: SymbolsLike, *, arc_type: str = "log") -> Fst:
    """Return T = (Σ × {ε})* X (Σ × {ε})*, which has a path from u to x for each occurrence of x in u.

    Args:
        pattern: X, as in `count_pattern`.
        symbols: Σ, which is also attached to the result: a `pynini.SymbolTable`, a dict or a file.
        arc_type: `"log"` or `"log64"`. `"standard"` finds occurrences but does not add them up.
    """
    check_choice("arc_type", arc_type, ARC_TYPES)
    labels = symbols_of(symbols)
    table = symbol_table(labels)
    transducer = _transducer(pattern, table, labels.values(), arc_type)
    return transducer.set_input_symbols(table).set_output_symbols(table)


def _transducer(pattern: Pattern, symbols: SymbolsLike, alphabet: Iterable[int], arc_type: str) -> Fst:
    anything = eraser(alphabet, arc_type)
    return (anything + pattern_acceptor(pattern, symbols, arc_type) + anything).rmepsilon().arcsort()


@flags_checked
def count_pattern(fst: Fst, pattern: Pattern, *, moment: int = 1, normalize: bool = False) -> float:
    """Return the expected number of times that a pattern occurs in an automaton's strings, or a moment of it.

    That is the sum over all strings u of A(u) |u|ᵐ, where |u| counts the pieces of u that match, overlapping
    ones too. The input side of T gives u the weight |u|, so m intersections with it give |u|ᵐ.

    Args:
        fst: A, whose weights are costs whatever its arc type. It may have ε arcs, failure arcs that read
            `<phi>`, and cycles whose mass converges. A transducer's output side is counted. No sentence
            markers are added.
        pattern: An acceptor, whose weights are ignored, or one sequence of words. An acceptor is matched by
            symbol if both have a table, and otherwise by label.
        moment: m, up to 16, since each intersection at least doubles the work. The variance of a normalised
            count is the second moment less the square of the first.
        normalize: First make the paths of A sum to one.
    """
    check_whole("moment", moment, least=1)
    if moment > _HIGHEST_MOMENT:
        raise LimitError(f"moment {moment} is past the limit of {_HIGHEST_MOMENT}")
    weighted, alphabet = log_acceptor(fst, normalize=normalize)
    counter = _transducer(pattern, word_table(fst), alphabet, "log64").project("input")
    for _ in range(moment):
        weighted = pynini.compose(weighted, counter)
    try:
        return math.exp(-total_cost(weighted))
    except OverflowError:
        raise LimitError(
            f"the count is too large for a float; pass {option('normalize', True)} or lower moment"
        ) from None


@flags_checked
def match_automaton(fst: Fst, pattern: Pattern, *, normalize: bool = False) -> Fst:
    """Return Π₂(A ∘ T) without ε arcs: a `log64` acceptor that weighs each match by its expected count.

    This is proposition 1. The arguments are those of `count_pattern`.
    """
    weighted, alphabet = log_acceptor(fst, normalize=normalize)
    symbols = word_table(fst)
    matches = pynini.compose(weighted, _transducer(pattern, symbols, alphabet, "log64")).project("output")
    return matches.rmepsilon(delta=DELTA).arcsort().set_input_symbols(symbols).set_output_symbols(symbols)


@flags_checked
def count_matches(fst: Fst, pattern: Pattern, *, normalize: bool = False) -> dict[str, float]:
    """Return the expected count of each string that matches. The arguments are those of `count_pattern`.

    A string is its words joined by spaces, or for an automaton with no symbol table, its bytes as UTF-8.
    """
    matches = match_automaton(fst, pattern, normalize=normalize)
    if is_cyclic(matches):
        raise ArgumentError("infinitely many strings match; bound the pattern, or use match_automaton")
    symbols = word_table(fst)
    return {
        spelled(labels, symbols): weight
        for rows, weights in weighted_strings(matches.set_input_symbols(None).set_output_symbols(None))
        for labels, weight in zip(rows.tolist(), weights.tolist(), strict=True)
    }


# The count automaton (2005, section 2.3)


def to_automaton(counts: Counts, *, arc_type: str = "log64", symbols: SymbolsLike | None = None) -> Fst:
    """Return counts as a tree that accepts each n-gram, with minus the log of its count as the final weight.

    Here `<s>` and `</s>` label arcs. The union of two such automata is that of the sum of their counts. It
    holds expected counts alone, without the distributions that lattice counts carry.

    Args:
        counts: The counts.
        arc_type: `"log64"`, or `"log"` or `"standard"`, which keep about seven digits.
        symbols: The caller's own table. What it lacks is added to a copy, with a warning.
    """
    check_type("counts", counts, Counts)
    check_choice("arc_type", arc_type, ARC_TYPES)
    table = full_table(counts.vocabulary, symbols)
    index = counts.index
    labels = np.array([table[word] for word in counts.vocabulary], np.int32)[index.words[1:]]
    with np.errstate(divide="ignore"):
        finals = 0 - np.log(counts.expected)
    nodes = np.arange(1, len(index))
    tree = Graph.of_arcs(ROOT, finals, index.parents()[1:], labels, labels, np.zeros(len(nodes)), nodes)
    return to_pynini(tree.with_symbols(table, table), arc_type).connect()


def from_automaton(
    fst: Fst, *, order: int | None = None, unk: str = "<unk>", tokens: str = "words"
) -> Counts:
    """Return the counts that an acyclic automaton holds: the total weight of each string that it accepts.

    A count that is a whole number to within the automaton's precision becomes that number.

    Args:
        fst: A count automaton or a union of them, with a symbol table.
        order: The order of the result; longer strings are left out. By default, the longest's length.
        unk, tokens: What they were for `count`. The automaton does not record them.
    """
    if order is not None:
        limits.check_order(order)
    acceptor, alphabet = log_acceptor(fst)
    if is_cyclic(acceptor) or (symbols := word_table(fst)) is None:
        raise ArgumentError("a count automaton has a symbol table and no cycle")
    words = [spelled([label], symbols) for label in alphabet]
    vocabulary = Vocabulary(words, unk=unk, tokens=tokens)
    ids = np.array([vocabulary.id(word) for word in words], np.int32)
    longest = order or limits.MAX_ORDER + 1
    strings = list(itertools.islice(weighted_strings(acceptor.rmepsilon(delta=DELTA)), 1, longest + 1))
    limits.check_order(order := order or max(len(strings), 1))
    strings += [(np.zeros((0, size + 1), np.int32), np.zeros(0)) for size in range(len(strings), order)]
    ngrams = [ids[np.searchsorted(alphabet, rows)] for rows, _ in strings]
    if any(crosses_sentences(rows).any() for rows in ngrams):
        raise ArgumentError("the automaton has <s> after the first word of a string, or </s> before the last")
    index, nodes = index_of(vocabulary, ngrams)
    values = np.zeros(len(index))
    values[np.concatenate(nodes)] = np.concatenate([weights for _, weights in strings])
    precision = 1e-11 if fst.arc_type() == "log64" else 2e-6
    return Counts(index, np.where(abs(values - values.round()) <= precision * values, values.round(), values))
