"""Scoring text on a cluster."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator
from functools import partial

from lmgen._ngrams.language_model import LanguageModel
from lmgen._text.corpora.records import Lines
from lmgen._text.corpus import Corpus
from lmgen.distributed._jobs import Cluster
from lmgen.distributed._shards import Shard, from_first_lines, read_shard, shards_of
from lmgen.errors import FormatError, LimitError

Scorer = Callable[[LanguageModel], Callable[[Lines], str]]
"""Gives the function that turns some records into what is printed for them."""


def scored(
    cluster: Cluster,
    model: LanguageModel,
    load: Callable[[], LanguageModel] | None,
    scorer: Scorer,
    corpus: Corpus,
    encoding: str | None,
) -> Iterator[str]:
    """Yield what is printed for each shard in turn. Workers `load` the model, or else are sent it."""
    shared = cluster.share(model) if load is None else cluster.submit(load)
    shards = shards_of(corpus, model.vocabulary, encoding, keep_originals=True)
    rows = ((shared, cluster.share(shard)) for shard in shards)
    return cluster.results(partial(_score, scorer=scorer, encoding=encoding), rows)


def _score(model: LanguageModel, shard: Shard, *, scorer: Scorer, encoding: str | None) -> str:
    output = scorer(model)
    try:
        return "".join(map(output, read_shard(shard, model.vocabulary, encoding)))
    except (FormatError, LimitError):  # raise it again, with its true line
        deque(map(output, read_shard(from_first_lines(shard), model.vocabulary, encoding)), maxlen=0)
        raise
