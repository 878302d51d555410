"""Runs cut into partitions that can be added up apart from one another.

An n-gram belongs to the partition that its first two words hash to, so even those that begin with `<s>` are
spread over all. A partition holds the history of each of its n-grams, but not the suffix.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from itertools import pairwise

import numpy as np

from lmgen._base.arrays import Array, Ints, offsets_of
from lmgen._training.runs import SHIFT, WORD, Ngrams, Run, Runs
from lmgen._training.scratch import IN_MEMORY

_ODD = np.uint64(0x9E3779B97F4A7C15)


def relabelled(run: Run, ids: Ints) -> list[Ngrams]:
    """Return a run with the word ids of a larger vocabulary. Their order is the same, so it stays sorted."""
    return [ngrams._replace(keys=(ngrams.keys & ~WORD) | ids[ngrams.keys & WORD]) for ngrams in run]


def split(run: Run, count: int) -> list[list[Ngrams]]:
    """Cut a run into `count` partitions."""
    unigrams, *longer = run
    words = unigrams.keys
    homes = words % count
    parts: list[list[Ngrams]] = [[] for _ in range(count)]
    owners = places = np.zeros(0, np.int64)
    for order, ngrams in enumerate(longer, 2):
        histories, last = ngrams.keys >> SHIFT, ngrams.keys & WORD
        if order == 2:
            hashes = ((words[histories] << SHIFT | last).view(np.uint64) * _ODD) >> np.uint64(SHIFT)
            owners = (hashes % np.uint64(count)).astype(np.min_scalar_type(count))
        else:
            owners, histories = owners[histories], places[histories]
        ngrams = ngrams._replace(keys=histories << SHIFT | last)
        places = np.empty(len(owners), np.int64)
        for part, members in zip(parts, _members(owners, count), strict=True):
            part.append(_chosen(ngrams, members))
            places[members] = np.arange(len(members))

    # A first word is in every partition that has a bigram of it, but only its home has its count.
    for number, (part, own) in enumerate(zip(parts, _members(homes, count), strict=True)):
        members = own
        if part:
            histories = part[0].keys >> SHIFT
            members = np.union1d(own, histories)
            keys = np.searchsorted(members, histories) << SHIFT | part[0].keys & WORD
            part[0] = part[0]._replace(keys=keys)
        part.insert(0, _chosen(unigrams, members))
        for values in (part[0].counts, part[0].tails):
            if values is not None:
                values[homes[members] != number] = 0
    return parts


def _members(owners: Array, count: int) -> list[Array]:
    """Return the places of the n-grams of each partition."""
    order = np.argsort(owners, stable=True)
    return [order[start:stop] for start, stop in pairwise(offsets_of(np.bincount(owners, minlength=count)))]


def _chosen(ngrams: Ngrams, members: Array) -> Ngrams:
    tails = None if ngrams.tails is None else ngrams.tails[members]
    return Ngrams(ngrams.keys[members], ngrams.counts[members], tails)


def total(parts: Iterable[Run]) -> list[Ngrams]:
    """Add up runs in memory, in the order given."""
    runs = Runs(IN_MEMORY)
    for part in parts:
        runs.add(ngrams._replace(keys=ngrams.keys.copy()) for ngrams in part)  # a task may be run again
    return [_joined(list(pieces)) for pieces in runs.merge()]


def _joined(pieces: Sequence[Ngrams]) -> Ngrams:
    keys, counts, tails, _ = zip(*pieces, strict=True)
    return Ngrams(
        np.concatenate(keys), np.concatenate(counts), None if tails[0] is None else np.vstack(tails)
    )
