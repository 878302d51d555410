"""Carrying values between indexes whose n-grams, vocabularies and orders differ."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from lmgen._adapting.normalizing import listed_nodes
from lmgen._adapting.passes import over_blocks
from lmgen._base.arrays import Array, Bools, Ints
from lmgen._ngrams.assembly import model_of
from lmgen._ngrams.index import ROOT, Block, NgramIndex
from lmgen._ngrams.indexing import index_of, union
from lmgen._ngrams.model import BackoffModel
from lmgen._text.vocabulary import Vocabulary
from lmgen._training.scratch import IN_MEMORY, Scratch, computed


def matches(index: NgramIndex, other: NgramIndex, ids: Array, scratch: Scratch = IN_MEMORY) -> Ints:
    """Return the node in `other` of each node of `index`, or -1. `ids` has the id there of each word."""
    nodes = computed(lambda part: np.full(part.stop - part.start, -1), len(index), scratch, np.int32)
    nodes[ROOT] = ROOT

    def find(block: Block) -> None:
        nodes[block.nodes] = other.descend(
            nodes[block.histories][block.owners], ids[index.words[block.nodes]]
        )

    for order in range(1, min(index.order, other.order) + 1):
        over_blocks(find, index, order, scratch)
    return nodes


def extended(
    model: BackoffModel, vocabulary: Vocabulary, ngrams: Sequence[Array]
) -> tuple[BackoffModel, Bools, list[Ints]]:
    """Give a model nodes for more n-grams, with the probabilities that it already gives them.

    `vocabulary` holds the model's words and perhaps more, and `ngrams` is as in `index_of`. Also return the
    mask of the nodes to list: its own, and `ngrams` with their histories. Last come the nodes of `ngrams`.
    """
    extra, nodes = index_of(vocabulary, ngrams)
    index, (old, new) = union([model.index, extra])
    scores, backoffs = np.zeros(len(index), np.float32), np.zeros(index.history_count, np.float32)
    scores[old], backoffs[old[: len(model.backoffs)]] = model.scores, model.backoffs
    listed = np.zeros(len(index), np.bool_)
    listed[old] = listed_nodes(model)
    result = model_of(index, scores, backoffs, listed)
    nodes = [new[found] for found in nodes]
    listed[np.concatenate(nodes)] = True
    for order in range(index.order, 1, -1):
        listed[index.parents(order)[listed[index.level(order)]]] = True
    return result, listed, nodes
