"""Learned smoothing: Kneser-Ney's interpolated form, with weights from a function fitted to held-out words.

`features` says what the function sees, and `network` what it computes. It is fitted to each source's own
counts by leaving one out, which needs no text and loses none, and then to any text to tune on.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from itertools import chain, pairwise, product
from typing import Any, NamedTuple

import numpy as np

from lmgen._base.arrays import Array, Doubles, Singles, offsets_of
from lmgen._base.display import summary
from lmgen._base.mapped import swept
from lmgen._base.parallel import slices
from lmgen._ngrams.counts import Counts
from lmgen._ngrams.index import Block
from lmgen._ngrams.model import BackoffModel
from lmgen._text.corpus import Corpus
from lmgen._training.features import PARTS, Cases, Describer, Source
from lmgen._training.held_out import Words, words_of_counts, words_of_text
from lmgen._training.network import (
    ALONE,
    EITHER,
    VIEWS,
    WITH_COPIES,
    Batch,
    Network,
    compared,
    fitted,
    neutral,
)
from lmgen._training.repeats import copies_of, one_of
from lmgen._training.scratch import Scratch
from lmgen._training.shuffle import picked
from lmgen.errors import LimitError, option, warn

_MOST_WORDS = 3 << 16
_LEAST_WORDS = 500
_BATCH = 1 << 11
_CHECKED = 8  # one word in so many is not fitted, and measures the gain
_MOST_CUT = 0.01
_MOST_COUNT = 1e30  # the fit works in single precision
_LEAST_RAREST = 10


class LearnedModel(BackoffModel):
    """The backoff model that `method="learned"` makes. Its files hold a plain `BackoffModel`."""

    def __init__(self, model: BackoffModel, gain: float, weights: Mapping[Any, float]) -> None:
        super().__init__(model.index, model.scores, model.backoffs, model.implied)
        self._gain, self._weights = gain, dict(weights)

    def __reduce__(self) -> tuple[Any, ...]:
        return LearnedModel, (BackoffModel(*super().__reduce__()[1]), self._gain, self._weights)

    @property
    def gain(self) -> float:
        """How much lower the perplexity was on held-out words than modified Kneser-Ney's: 0.04 is 4%.

        It is measured before any pruning. With several sources, Kneser-Ney gives them equal weights.
        """
        return self._gain

    @property
    def weights(self) -> dict[Any, float]:
        """The weight of each source, by its name or its place, averaged over the held-out histories."""
        return dict(self._weights)

    def _repr_html_(self) -> str:
        return summary("Learned backoff model", self._facts() | {"learned": report(self)}, self.order_table())

    def __repr__(self) -> str:
        return f"{super().__repr__().replace('BackoffModel', 'LearnedModel')[:-1]}; {report(self)}>"


def report(model: LearnedModel) -> str:
    """Say what a model gained."""
    text = f"held-out perplexity {model.gain:.1%} below modified Kneser-Ney's"
    weights = ", ".join(f"{name}: {weight:.3g}" for name, weight in model.weights.items())
    return text if len(model.weights) == 1 else f"{text} with equal weights; average weights {weights}"


class Fit(NamedTuple):
    """A function for each source, with what `LearnedModel` says of them."""

    networks: list[Network]
    gain: float
    weights: list[float]


class _Group(NamedTuple):
    """The held-out words of one batch."""

    members: Array
    weights: Singles
    view: int
    is_check: bool


def learn(
    sources: Sequence[Source], total: Counts, corpus: Corpus | None, encoding: str | None, scratch: Scratch
) -> Fit:
    """Fit the functions of sources whose counts add up to `total`, and warn if that gained nothing."""
    if total.expected[total.index.level(1)].max() > _MOST_COUNT:
        raise LimitError(f"a count is past {_MOST_COUNT:g}, the limit for learning; scale the counts down")
    terms = [source.counts for source in sources]
    text = None if corpus is None else words_of_text(total, corpus, encoding, _MOST_WORDS, terms)
    alone = [_left_out(source, _MOST_WORDS // len(sources), scratch) for source in sources]
    fit, reason = alone[0]
    if text is not None:
        size = len(text.weights)
        groups = _groups(text.weights, np.arange(size), np.full(size, EITHER))
        batches = _batches(sources, text, np.zeros(size), groups, scratch)
        fit = _checked_fit([it.networks[0] for it, _ in alone], batches, groups)
        reason = "the text to tune on showed no gain"
    if not fit.gain:
        equal = ", with equal weights for the sources" * (len(sources) > 1)
        warn(f"{reason}, so the model is modified Kneser-Ney{equal}")
    return fit


def _left_out(source: Source, most: int, scratch: Scratch) -> tuple[Fit, str]:
    """Fit a source's function to its own occurrences. Also return the reason to give for no gain.

    Counts cannot tell whether new text will repeat the old sentences as often as they repeat each other. So a
    word of a repeated sentence is left out in two ways, alone and with its copies, and neither may lose.
    """
    start = [neutral(source.feature_count)]
    words = words_of_counts(source.counts, scratch, most)
    if words.weights.sum() < _LEAST_WORDS:
        return Fit(start, 0.0, [1.0]), f"fewer than {_LEAST_WORDS} words are too few to learn from"
    if source.cut_share(words) > _MOST_CUT:
        return Fit(start, 0.0, [1.0]), f"learning from counts that were cut needs {option('tune_on')}"
    copies = copies_of(source.counts, words)
    repeated = np.flatnonzero(copies > 1)
    places = np.append(np.arange(len(copies)), repeated)
    views = np.append(np.where(copies > 1, ALONE, EITHER), np.full(len(repeated), WITH_COPIES))
    copies = np.append(one_of(copies), copies[repeated])
    # As in perplexity, a word that is unknown once it is left out does not count.
    left = picked(source.counts.expected, words.nodes[0, places]) - copies
    views[(left <= 0) | (left < _least_count(source.counts))] = -1
    weights = words.weights / max(words.weights.min(), 1)  # a sample is worth only its own size
    groups = _groups(weights, places, views)
    words = Words(words.histories[:, places], words.nodes[:, places], weights[places])
    fit = _checked_fit(start, _batches([source], words, copies, groups, scratch), groups)
    return fit, f"leaving words out showed no gain, though {option('tune_on')} may"


def _least_count(counts: Counts) -> float:
    """Return the count that a word seems to have needed to be in the vocabulary."""
    seen = counts.expected[counts.index.level(1)]
    values, sizes = np.unique(seen[seen > 0], return_counts=True)
    return float(values[0]) if sizes[0] >= _LEAST_RAREST else 0.0


def _groups(weights: Doubles, places: Array, views: Array) -> list[_Group]:
    """Divide the words at some places into batches of one view, to fit or to check on.

    A word that stands for many occurrences gives some to each use: a fit to none of them would be misled.
    """
    checked = np.minimum(np.diff(np.cumsum(weights) // _CHECKED, prepend=0), weights)
    groups = []
    for view, is_check in product(VIEWS, (False, True)):
        own = (checked if is_check else weights - checked)[places].astype(np.float32)
        members = np.flatnonzero((views == view) & (own > 0))
        parts = (members[part] for part in slices(len(members), _BATCH))
        groups += [_Group(part, own[part], view, is_check) for part in parts]
    return groups


def _checked_fit(start: list[Network], batches: list[Batch], groups: list[_Group]) -> Fit:
    """Fit most of the words, and return whichever the rest prefer: Kneser-Ney, the start or the fit."""
    checks = [batch for batch, group in zip(batches, groups, strict=True) if group.is_check]
    others = [batch for batch, group in zip(batches, groups, strict=True) if not group.is_check]
    kneser_ney = [neutral(network.first.shape[1]) for network in start]
    best = Fit(kneser_ney, 0.0, [1 / len(start)] * len(start))
    for networks in (start, fitted(start, others)) if checks and others else ():
        gain, weights = compared(networks, kneser_ney, checks)
        if gain > best.gain:
            best = Fit(networks, gain, weights)
    return best


def _batches(
    sources: Sequence[Source], words: Words, copies: Doubles, groups: list[_Group], scratch: Scratch
) -> list[Batch]:
    """Return a batch for each group, without the cases in which every source only backs off."""

    def dealt(*cases: Cases) -> tuple[list[Array], list[Array]]:
        """Return, for one order, which members of each group have a case, and a table of those."""
        is_active = np.any([it.masses[-1] < 1 for it in cases], axis=0)
        active = [np.flatnonzero(is_active[group.members]) for group in groups]
        chosen = (group.members[places] for group, places in zip(groups, active, strict=True))
        return active, _kept(
            (np.vstack([rows.take(it, 1) for rows in chain(*cases)]) for it in chosen), scratch
        )

    active, tables = zip(*map(dealt, *(source.cases(words, copies) for source in sources)), strict=True)
    joined = _kept((np.hstack([row.pop(0) for row in tables]) for _ in groups), scratch)
    batches, cuts = [], np.cumsum([sources[0].feature_count, PARTS])
    uniform = 1 / (len(sources[0].counts.vocabulary) - 1)
    for group, table, places in zip(groups, joined, zip(*active, strict=True), strict=True):
        bounds = offsets_of(np.array([len(it) for it in places])).tolist()
        orders = [(slice(*run), it) for run, it in zip(pairwise(bounds), places, strict=True)]
        cases = [Cases(*np.split(rows, cuts)) for rows in np.split(table, len(sources))]
        batches.append(Batch(cases, orders, group.weights, uniform, group.view))
    return batches


def _kept(tables: Iterable[Singles], scratch: Scratch) -> list[Array]:
    """Return some tables, which go to one file if the job works on disk."""
    if not scratch.spills:
        return list(tables)
    column, places = scratch.column(np.float32), []
    for table in swept(tables):
        places.append((slice(column.size, column.size + table.size), table.shape))
        column.append(table.ravel())
    values = column.array()
    return [values[run].reshape(shape) for run, shape in places]


def shares_by_order(
    sources: Sequence[Source], networks: Sequence[Network], scratch: Scratch
) -> Iterator[Callable[[Block], Doubles]]:
    """Yield for each order what gives each n-gram of a block its share of its history's probability."""

    def shares(describers: Sequence[Describer], block: Block) -> Doubles:
        result, total = np.zeros(len(block.owners)), np.zeros(block.histories.stop - block.histories.start)
        for describe, network in zip(describers, networks, strict=True):
            features, parts, left = describe(block)
            _, weights = network.layers(features)
            parts *= weights[:PARTS].take(block.owners, axis=1)
            own = parts.sum(axis=0).astype(np.float64)
            result += own * (weights[-1] / (block.sum_by_history(own) + weights[PARTS] * left))[block.owners]
            total += weights[-1]
        return result / total[block.owners]

    for describers in zip(*(source.described(scratch) for source in sources), strict=True):
        yield partial(shares, describers)
