"""Checking a graph against the model that it should encode."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from heapq import nlargest
from itertools import pairwise
from numbers import Real
from typing import Any, NamedTuple, Unpack

import numpy as np

from lmgen._api.judging import SAME, Costs, Judge, extras_of, rare_words
from lmgen._base.arrays import Doubles, Ints
from lmgen._base.display import Table, summary
from lmgen._base.progress import progress
from lmgen._fst.forms import Weighting
from lmgen._fst.labels import NO_LABEL
from lmgen._fst.openfst import Fst
from lmgen._fst.symbols import SymbolsLike
from lmgen._ngrams.language_model import LanguageModel
from lmgen._text.corpus import Corpus, CorpusOptions, read_corpus, takes_corpora
from lmgen._text.sentences import encoded, text_of
from lmgen._text.streams import File
from lmgen._text.vocabulary import UNK
from lmgen.errors import ArgumentError, FormatError, check_type, check_whole, option, quote, warn

_PER_WORD, _PER_COST = 4e-6, 2.0**-22  # the ties that the exact graph leaves, and the precision of float32
_PER_DECODED_WORD = 2.0**-9  # Kaldi rounds weights to 2⁻¹⁰, in several steps
_NOTICED = 1e-3  # a report mentions an allowance for rounding from this size
_COMPARED = {
    (True, False): "the graph's best path",
    (False, False): "the sum over the graph's paths",
    (True, True): "the graph's best path against the model's best parse",
    (False, True): "the sum over the graph's paths against that over the model's parses",
}


class MisScored(NamedTuple):
    """A sentence, with what it costs by the model and in the graph."""

    sentence: str
    model_cost: float
    graph_cost: float


@dataclass(frozen=True, eq=False)
class Audit:
    """How far a graph's costs are from its model's on a text.

    Attributes:
        errors: For each sentence compared, its cost in the graph minus its cost by the model. Negative where
            the graph has a path that is too cheap, and infinite where it has none.
        tolerance: The error up to which a sentence counts as right.
        skipped: The sentences left out because they hold an unknown word and the graph has no `<unk>`, or
            a word that a decoding graph cannot write.
        worst: The mis-scored sentences with the largest errors, largest first.
        compared: What was taken as a sentence's cost, in words.
        rounding: What each sentence is allowed beyond the tolerance. It grows with the sentence's length.
    """

    errors: Doubles = field(repr=False)
    tolerance: float
    skipped: int
    worst: tuple[MisScored, ...]
    compared: str = ""
    rounding: Doubles | float = field(default=0.0, repr=False)

    @property
    def sentences(self) -> int:
        """How many sentences were compared."""
        return len(self.errors)

    @property
    def mis_scored(self) -> int:
        """How many of them are off by more than the tolerance and their rounding."""
        return int(np.count_nonzero(np.abs(self.errors) > self.tolerance + self.rounding))

    @property
    def mean_error(self) -> float:
        """The mean size of the errors."""
        return float(np.abs(self.errors).mean())

    @property
    def max_error(self) -> float:
        """The size of the largest error."""
        return float(np.abs(self.errors).max())

    @property
    def _limit(self) -> str:
        return f"more than {self.tolerance:g}" + " beyond rounding" * bool(np.max(self.rounding) > _NOTICED)

    def _repr_html_(self) -> str:
        facts = {
            "sentences": self.sentences,
            f"off by {self._limit}": self.mis_scored,
            "mean error": self.mean_error,
            "largest": self.max_error,
            "compared": self.compared or None,
            "skipped for unknown words": self.skipped or None,
        }
        return summary("Audit", facts, Table(("worst sentences", "model's cost", "graph's cost"), self.worst))

    def __repr__(self) -> str:
        return f"<Audit: {str(self).splitlines()[0]}>"

    def __str__(self) -> str:
        share = (
            f"{self.mis_scored:,} of {self.sentences:,} sentences ({self.mis_scored / self.sentences:.1%})"
        )
        sizes = f"mean error {self.mean_error:.4f}, largest {self.max_error:.4f}"
        lines = [f"{share} are off by {self._limit}; {sizes}"]
        if self.compared:
            lines.append(f"compared: {self.compared}")
        if self.skipped:
            lines.append(f"{self.skipped:,} more hold unknown words, which the graph cannot read")
        if self.worst:
            lines.append(f"{'model':>10} {'graph':>10}  sentence")
            lines += [
                f"{case.model_cost:10.4f} {case.graph_cost:10.4f}  {case.sentence}" for case in self.worst
            ]
        return "\n".join(lines)


@takes_corpora("corpus")
def audit(
    model: LanguageModel,
    fst: Fst | File,
    corpus: Corpus,
    *,
    symbols: SymbolsLike | None = None,
    tolerance: float = 1e-3,
    worst: int = 5,
    baseline: Fst | File | None = None,
    lm_weight: float = 1.0,
    word_bonus: float = 0.0,
    encoding: str | None = None,
    **_: Unpack[CorpusOptions],
) -> Audit:
    """Find the sentences of a corpus that a graph scores differently from a model.

    A sentence's cost in the graph is what a decoder would find: that of its best path, or the sum over its
    paths if the graph is in the log semiring. A class model or a VNSA is asked for the same: its best parse
    or path, or the sum. Disambiguation symbols, `<s>` and `</s>` are read as ε, and `<phi>` arcs as failure
    arcs.

    In LG, HCLG or TLG, silence, pronunciations and transitions add to the cost. Their share is measured for
    each word and taken off, so a fault that costs a word the same everywhere shows only with a `baseline`.

    Args:
        model: A model of any kind.
        fst: A graph that reads or writes the model's words: a `pynini.Fst`, or an OpenFst file.
        corpus: The sentences to try. Unknown words are read as the model's unknown word.
        symbols: The graph's words, if it has no table of them.
        tolerance: The difference in cost up to which a sentence counts as right, beyond rounding.
        baseline: The same decoding graph without the model, whose costs are taken off instead: L for LG.
        lm_weight, word_bonus: What the graph was built with, if lmgen has not recorded that in it.
        worst: How many of the worst sentences to keep.
        encoding: The encoding of the corpus and the symbols, if they are files.
    """
    check_type("model", model, LanguageModel)
    check_whole("worst", worst, least=0)
    if not (isinstance(tolerance, Real) and tolerance >= 0):
        raise ArgumentError(f"tolerance must be a number from 0 up, not {tolerance!r}")
    judge, weighting = Judge(fst, symbols, encoding, model), Weighting(lm_weight, word_bonus)
    if judge.origin and weighting.is_neutral:
        weighting = Weighting(judge.origin.lm_weight, judge.origin.word_bonus)
    is_best = judge.semiring == "tropical"
    costs_of = partial(_model_costs, model, is_best and model.sums_paths, weighting)

    every = list(_word_ids(model, corpus, encoding))
    is_skipped = (judge.labels == NO_LABEL) & (judge.is_composed | (np.arange(len(judge.labels)) == UNK))
    if not (sentences := [words for words in every if not is_skipped[words].any()]):
        raise FormatError(
            "the corpus holds no sentence without unknown words, so there is nothing to compare"
        )
    compared, added = _COMPARED[is_best, model.sums_paths], [0.0] * len(sentences)
    if baseline is not None:
        base = Judge(baseline, symbols, encoding, model)
        added, compared = list(base.costs(sentences)), f"{compared}, less the baseline's cost"
        if math.inf in added:
            lost = _text(sentences[added.index(math.inf)], model)
            raise ArgumentError(f"the baseline has no path for {quote(lost)}; it must allow every sentence")
    elif judge.is_composed:
        judge, added, note = _calibrated(judge, model, sentences, costs_of)
        compared = f"{compared}, {note}"

    expected, found = costs_of(sentences), np.empty(len(sentences))
    with progress("auditing", total=len(sentences), unit=" sentences") as advance:
        for place, cost in enumerate(judge.costs(sentences, expected + added)):
            found[place] = cost - added[place]
            advance(1)
    errors = np.subtract(found, expected, out=np.zeros(len(found)), where=found != expected)
    lengths = np.array(list(map(len, sentences)))
    rounding = _PER_WORD * lengths + _PER_COST * np.abs(np.nan_to_num(expected, posinf=0))
    rounding += judge.is_composed * (SAME + _PER_DECODED_WORD * lengths)
    wrong = np.flatnonzero(np.abs(errors) > tolerance + rounding).tolist()
    cases = {
        MisScored(_text(sentences[it], model), float(expected[it]), float(found[it])): None for it in wrong
    }
    shown = tuple(nlargest(worst, cases, key=_size_of_error))
    return Audit(errors, tolerance, len(every) - len(sentences), shown, compared, rounding)


def _text(words: Ints, model: LanguageModel) -> str:
    return text_of(map(model.vocabulary.__getitem__, words), model.vocabulary)


def _size_of_error(case: MisScored) -> float:
    return abs(case.graph_cost - case.model_cost)


def _model_costs(model: LanguageModel, viterbi: bool, weighting: Weighting, sentences: list[Ints]) -> Doubles:
    """Return what each sentence of word ids should cost: with `viterbi`, by its best parse or path."""
    lengths = np.array(list(map(len, sentences)), np.int64)
    tokens = [[model.vocabulary[word] for word in sentence.tolist()] for sentence in sentences]
    best: dict[str, Any] = {"viterbi": True} if viterbi else {}
    scores = model.score_batch(tokens, **best)
    costs: Doubles = -math.log(10) * weighting.lm_weight * scores - weighting.word_bonus * lengths
    return costs


def _word_ids(model: LanguageModel, corpus: Corpus, encoding: str | None) -> Iterator[Ints]:
    """Yield each sentence without its markers."""
    for chunk in read_corpus(corpus, model.vocabulary, encoding):
        sentences = encoded(chunk, model.vocabulary, keep_blank=False)
        yield from (sentences.ids[start + 1 : stop - 1] for start, stop in pairwise(sentences.offsets))


def _calibrated(
    judge: Judge, model: LanguageModel, sentences: list[Ints], expected: Costs
) -> tuple[Judge, list[float], str]:
    """Return a decoding graph's judge, what L and H add to each sentence, and a note of that."""
    words = np.unique(np.concatenate(sentences))
    judge, extras = extras_of(judge, words, expected, rare_words(model, judge))
    if extras.spread > SAME:
        fault = f"varies by about {extras.spread:.2f} with its neighbours"
        warn(
            f"what L and H add to a word {fault if extras.spread < math.inf else 'cannot be measured'}, so a "
            f"right graph may seem wrong; pass the same graph built without the model as {option('baseline')}"
        )
    low, high = extras.words[words].min(), extras.words[words].max()
    note = (
        f"less what L and H add: {low:.2f} to {high:.2f} for a word, and {extras.sentence:.2f} for a sentence"
    )
    return judge, [extras.sentence + float(extras.words[ids].sum()) for ids in sentences], note
