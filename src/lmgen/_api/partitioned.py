"""Smoothing counts that are in partitions, with the steps of `backoff` and the same result.

Each partition works out its own n-grams an order at a time, and then sends their probabilities to the
partitions that back off to them. Only unigrams, and the numbers that discounts are chosen from, are gathered.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from lmgen import backoff
from lmgen._base.arrays import Array, Bools, Doubles, Ints, Singles, single_scores
from lmgen._base.parallel import for_each
from lmgen._ngrams.arpa_writer import Spellings, arpa_file, arpa_lines
from lmgen._ngrams.assembly import model_of
from lmgen._ngrams.index import NgramIndex
from lmgen._ngrams.model import ZERO_SCORE, BackoffModel
from lmgen._ngrams.occurrences import Occurrences
from lmgen._text.streams import Piece
from lmgen._text.vocabulary import BOS, UNK
from lmgen._training.partitions import (
    NO_VOCABULARY,
    Cut,
    Links,
    Part,
    Partitions,
    Route,
    all_unigrams,
    unigrams_of,
)
from lmgen._training.scratch import IN_MEMORY, Scratch
from lmgen._training.smoothing_kernels import interpolated
from lmgen._training.workers import Handle, Inbox, opened
from lmgen.backoff import Discount, Events, Smoothing, Summary


class _Siblings(NamedTuple):
    """The bigrams that one partition has of one word."""

    words: Ints
    counts: Occurrences
    keep: Bools


class _Rule(NamedTuple):
    """How one order is smoothed."""

    order: int
    discount: Discount
    interpolates: bool
    floors: Sequence[float]


def joined_model(counts: Partitions, smoothing: Smoothing, scratch: Scratch) -> BackoffModel:
    """Return the model of the counts, as one whole."""
    cut = Cut(counts, smoothing.cutoffs, _columns, _smooth(counts, smoothing), linked=True)
    index, columns = cut.joined(scratch)
    return model_of(index, columns["scores"], columns["backoffs"][: index.history_count])


def arpa_of(counts: Partitions, smoothing: Smoothing) -> Iterator[Piece]:
    """Return the pieces of the model's ARPA file. The workers write the lines, as they are asked for."""
    cut = Cut(counts, smoothing.cutoffs, _columns, _smooth(counts, smoothing), linked=False)
    (has_unk,) = cut.workers.results(_has_unk, [[cut.unigrams]])
    spellings = cut.workers.share(Spellings.of(cut.vocabulary))
    rows = ((spellings, part, order, nodes) for part, order, nodes, _ in cut.stretches())
    sizes = [cut.sizes[0] - (not has_unk), *cut.sizes[1:]]
    return arpa_file(cut.vocabulary, has_unk, sizes, cut.workers.results(_lines, rows))


def _smooth(counts: Partitions, smoothing: Smoothing) -> list[list[Handle]]:
    """Return, for each partition, the arguments of `_columns`."""
    workers, parts, floors = counts.workers, counts.parts, counts.floors(smoothing.cutoffs)
    smoothed, unigrams, firsts, lasts = workers.spread(
        partial(_counts_to_smooth, smoothing.continuations, counts.are_certain, floors),
        zip(parts, counts.links, counts.longer, strict=True),
        4,
    )
    counts.longer.clear()
    (words,) = workers.map(_words_to_smooth, [[unigrams]])
    summarize = partial(_summaries, smoothing.depth)
    summaries = [*workers.results(summarize, [[words]]), *workers.results(summarize, zip(smoothed))]
    by_order = [summaries[0][0], *map(Summary.total, list(zip(*summaries[1:], strict=True))[1:])]
    rules = [
        _Rule(order, discount, smoothing.interpolates or order == 1, floors)
        for order, discount in enumerate(smoothing.discounts(by_order), 1)
    ]
    (probabilities,) = workers.map(partial(_smooth_words, rules[0]), [[words]])
    results = [[probabilities] for _ in parts]
    inboxes: list[Any] = [[probabilities, *pair] for pair in _neighbours(counts.words, firsts, lasts)]
    for rule in rules[1:]:
        rows = zip(parts, smoothed, counts.routes, counts.links, inboxes, strict=True)
        if rule.order < counts.order:
            own, inboxes = workers.exchange(partial(_smooth_order, rule), rows, len(parts))
        else:
            own = workers.map(partial(_smooth_top, rule), rows)
        for row, handle in zip(results, own, strict=True):
            row.append(handle)
    return results


def _neighbours(
    words: list[slice], firsts: list[Handle], lasts: list[Handle]
) -> Iterator[tuple[list[Handle], list[Handle]]]:
    """Yield, for each partition, the other bigrams of its first word and of its last."""
    starts, stops = np.array([(own.start, own.stop) for own in words]).T
    for place, own in enumerate(words):
        before, after = np.searchsorted(stops, own.start, "right"), np.searchsorted(starts, own.stop)
        yield lasts[before:place], firsts[place + 1 : after]


# The counts that are smoothed


def _counts_to_smooth(
    continuations: bool,
    are_certain: list[bool],
    floors: Sequence[float],
    part: Part,
    links: list[Links],
    longer: list[Array],
) -> tuple[list[Occurrences], Part, _Siblings | None, _Siblings | None]:
    """Return a partition's for each order, its unigrams with theirs, and its first and last siblings."""
    backoff.check_summable(part.counts.expected)
    trie, keep = part.trie, part.above(floors)

    def of_order(order: int) -> Occurrences:
        own = part.counts[trie.level(order)]
        if not continuations or order == trie.order:
            return own
        places, counts = links[order - 1].places, Occurrences(longer[order - 1].astype(np.float64))
        return backoff.continuation_rule(are_certain[order])(own, lambda: iter([(places, counts)]))

    def siblings(node: int) -> _Siblings | None:
        if trie.order == 1:
            return None
        nodes = slice(*trie.children[node : node + 2])
        return _Siblings(trie.words[nodes], by_order[1][trie.within(2, nodes)], keep[nodes].copy())

    by_order = list(map(of_order, range(1, trie.order + 1)))
    own = by_order[0].spread(np.arange(1, trie.starts[2]), trie.starts[2])
    columns = {"plain": part.counts.expected, "keep": keep, "expected": own.expected}
    columns |= {} if own.tails is None else {"tails": own.tails}
    return by_order, unigrams_of(part._replace(columns=columns)), siblings(1), siblings(trie.starts[2] - 1)


def _words_to_smooth(parts: list[Part]) -> tuple[Occurrences, Bools]:
    """Return the counts of all unigrams, and which of them are kept."""
    words = all_unigrams(parts)
    backoff.check_unigrams(words.columns["plain"][1:])
    return backoff.without_start(words.counts[1:]), words.columns["keep"][1:]


def _summaries(depth: int, counts: Sequence[Any]) -> list[Summary]:
    return [Summary.of(own, depth) for own in counts if isinstance(own, Occurrences)]


# Probabilities


def _distributed(
    rule: _Rule, offsets: Array, counts: Occurrences, lower: Doubles, keep: Bools
) -> tuple[Doubles, Doubles]:
    """Do as `backoff.distribute` does, for histories whose n-grams start at `offsets`."""
    size, nothing = len(offsets) - 1, np.zeros(0, np.int32)
    trie = NgramIndex(NO_VOCABULARY, (0, size, size + len(counts)), nothing, nothing, offsets + size)
    probabilities, weights = np.empty(len(counts)), np.empty(size)
    amounts = (
        backoff.amounts_of(rule.discount, counts) if rule.interpolates and not any(rule.floors) else None
    )

    def fill(histories: slice) -> None:
        bounds = offsets[histories.start : histories.stop + 1]
        places = slice(bounds[0], bounds[-1])
        if amounts is not None:
            own, uncut = counts.expected[places], np.zeros(len(bounds) - 1)
            probabilities[places], weights[histories] = interpolated(
                bounds, own, (own, uncut), amounts, lower[places], backoff.NO_MASS
            )
            return
        block = trie.block(histories)
        totals = block.sum_by_history(counts.expected[places])
        events = Events(block, counts[places], totals, np.zeros(len(totals)))  # text has nothing cut yet
        kept = keep[places] if any(rule.floors) else None
        probabilities[places], weights[histories] = backoff.distribute(
            events, rule.discount, lower[places], rule.interpolates, kept
        )

    for_each(fill, trie.spans(1))
    return probabilities, weights


def _smooth_words(rule: _Rule, words: tuple[Occurrences, Bools]) -> Doubles:
    counts, keep = words
    equal = np.full(len(counts), 1 / (np.count_nonzero(keep) - 1))
    return _distributed(rule, np.array([0, len(counts)]), counts, equal, keep)[0]


def _smooth_bigrams(
    rule: _Rule, part: Part, own: Occurrences, words: Doubles, before: list[_Siblings], after: list[_Siblings]
) -> tuple[Doubles, Doubles]:
    """Smooth a partition's bigrams together with their siblings in other partitions."""
    level = part.trie.level(2)
    groups = [*before, _Siblings(part.words[level], own, part.above(rule.floors)[level]), *after]
    last_words, counts, keep = zip(*groups, strict=True)
    start = sum(len(group.words) for group in before)
    offsets = part.children[1 : level.start + 1] + (start - level.start)
    offsets[0], offsets[-1] = 0, sum(map(len, keep))
    probabilities, weights = _distributed(
        rule,
        offsets,
        IN_MEMORY.joined_counts(counts),
        words[np.concatenate(last_words)],
        np.concatenate(keep),
    )
    return probabilities[start : start + len(own)], weights


def _smooth_order(
    rule: _Rule,
    part: Part,
    smoothed: list[Occurrences],
    routes: list[Route],
    links: list[Links],
    inbox: Inbox,
) -> tuple[tuple[Singles, Singles], list[Doubles]]:
    """Return the scores of one order and the backoffs of its histories, and the messages for the next."""
    order, own = rule.order, smoothed[rule.order - 1]
    if order == 2:
        probabilities, weights = _smooth_bigrams(rule, part, own, *inbox)  # type: ignore[arg-type]
    else:
        below, start, stop = part.starts[order - 1 : order + 2]
        lower, keep = routes[order - 2].answers(opened(inbox)), part.above(rule.floors)[start:stop]
        probabilities, weights = _distributed(
            rule, part.children[below : start + 1] - start, own, lower, keep
        )
    replies = links[order - 1].replies(probabilities) if order <= len(links) else []
    return (np.minimum(_stored(probabilities), 0), _stored(weights)), replies


def _smooth_top(rule: _Rule, *row: Any) -> tuple[Singles, Singles]:
    return _smooth_order(rule, *row)[0]


def _stored(probabilities: Doubles) -> Singles:
    singles = single_scores(probabilities)
    singles[singles <= ZERO_SCORE] = -np.inf
    return singles


def _columns(part: Part, words: Doubles, *orders: tuple[Singles, Singles]) -> dict[str, Array]:
    """Return the scores and backoffs of a partition's nodes."""
    ids, root = part.words[1 : part.starts[2]], np.zeros(1, np.float32)
    unigrams = np.minimum(_stored(np.where(ids == BOS, 0, words[ids])), 0)
    scores, backoffs = [root, unigrams, *(own[0] for own in orders)], [root, *(own[1] for own in orders)]
    return {"scores": np.concatenate(scores), "backoffs": np.concatenate(backoffs)}


# The ARPA file


def _has_unk(unigrams: Part) -> bool:
    """Say whether the unknown word is listed: it has some probability, or some bigram."""
    return bool(
        unigrams.columns["scores"][UNK + 1] > ZERO_SCORE or np.diff(unigrams.children)[UNK + 1 :][:1].any()
    )


def _lines(spellings: Spellings, part: Part, order: int, nodes: slice) -> tuple[int, int, list[Any]]:
    listed = np.ones(nodes.stop - nodes.start, np.bool_)
    if order == 1 and nodes.start == UNK + 1:
        listed[0] = _has_unk(part)
    values = part.columns["scores"], part.columns["backoffs"]
    return order, len(listed), arpa_lines(spellings, part.trie, *values, order, nodes, listed)
