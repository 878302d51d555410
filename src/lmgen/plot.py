"""Plots of counts, models and audits. They need matplotlib, which the `plot` extra installs.

Each function draws on `ax`, or else on a new figure, and returns the `matplotlib.axes.Axes`.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any, TypeAlias, Unpack

import numpy as np

from lmgen._adapting.pruning import prune
from lmgen._api.audit import Audit
from lmgen._base.display import legible
from lmgen._base.optional import pyplot
from lmgen._ngrams.counts import Counts
from lmgen._ngrams.evaluation import evaluate_each
from lmgen._ngrams.language_model import LanguageModel
from lmgen._ngrams.model import CLOSED_UNK_SCORE, BackoffModel, full_model
from lmgen._ngrams.ngram_model import NgramModel
from lmgen._ngrams.word_scores import word_columns
from lmgen._text.corpus import Corpus, CorpusOptions, takes_corpora
from lmgen._text.sentences import Sentence
from lmgen.ctc import Transcript
from lmgen.ctc._frames import FramesLike, probabilities_of
from lmgen.errors import ArgumentError, ArgumentTypeError, check_type

__all__ = ["audit_errors", "counts_of_counts", "pruning", "surprise", "transcript"]

_Axes: TypeAlias = Any

_SIZES = 7
_BINS = 40


def surprise(model: LanguageModel, sentence: Sentence, *, ax: _Axes | None = None) -> _Axes:
    """Plot the cost of each word of a sentence, given those before it, under a model of any kind.

    A backoff model's bars are coloured by the order that matched. The bar of a word that the model rules out
    is hatched, and goes to the top.
    """
    columns = word_columns(model, [sentence])
    costs, is_unknown = -math.log(10) * columns["score"], columns["oov"]
    is_barred = columns["score"] <= CLOSED_UNK_SCORE
    top = 1.1 * max(costs[~is_barred].max(initial=0), 1)
    ax = _axes(ax, width=min(max(6.4, 0.4 * len(costs)), 24))

    is_plain = ~is_unknown & ~is_barred
    groups: list[tuple[str, Any, dict[str, Any]]] = [("known word", is_plain, {"color": "C0"})]
    if isinstance(model, NgramModel):
        shade = pyplot.get_cmap("Blues")
        groups = [
            (f"{n}-gram", is_plain & (columns["order"] == n), {"color": shade(0.2 + 0.7 * n / model.order)})
            for n in range(1, model.order + 1)
        ]
    groups.append(("unknown word", is_unknown & ~is_barred, {"color": "C1"}))
    groups.append(("probability zero", is_barred, {"color": "none", "edgecolor": "C3", "hatch": "//"}))
    for label, chosen, style in groups:
        if chosen.any():
            ax.bar(np.flatnonzero(chosen), np.minimum(costs[chosen], top), label=label, **style)

    words = [legible(word, 24) for word in columns["word"]]
    slant = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
    ax.set_xticks(range(len(words)), words, parse_math=False, usetex=False, **slant)
    ax.set(ylabel="surprise, −ln P(word | history)", ylim=(0, top))
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=5, frameon=False)
    return ax


@takes_corpora("corpus")
def pruning(
    model: BackoffModel,
    corpus: Corpus,
    *,
    sizes: Iterable[int] | None = None,
    method: str | None = None,
    counts: Counts | None = None,
    encoding: str | None = None,
    ax: _Axes | None = None,
    **_: Unpack[CorpusOptions],
) -> _Axes:
    """Plot perplexity against size as a model is pruned. Call it again with `ax=` to compare methods.

    Args:
        model: The model to prune.
        corpus: Held-out text. It is read once, with all the pruned models in memory.
        sizes: The numbers of n-grams to prune to; by default seven, up to the whole model.
        method: As for `lmgen.prune`.
        counts: As for `lmgen.prune`.
        encoding: The encoding of the corpus, if it is a file.
        ax: The axes to draw on.
    """
    model = full_model("model", model)
    if sizes is None:
        sizes = np.geomspace(model.sizes[0], sum(model.sizes), _SIZES + 1)[1:].round().astype(int).tolist()
    if not isinstance(sizes, Iterable):
        raise ArgumentTypeError(f"sizes must be a list of numbers of n-grams, not {sizes!r}")
    models = [prune(model, size=size, method=method, counts=counts) for size in dict.fromkeys(sizes)]
    if not models:
        raise ArgumentError("sizes must hold at least one number of n-grams")
    models.sort(key=lambda pruned: sum(pruned.sizes))
    perplexities = [result.perplexity for result in evaluate_each(models, corpus, encoding)]
    ax = _axes(ax)
    ax.plot([sum(pruned.sizes) for pruned in models], perplexities, marker="o", label=method or "refit")
    ax.set(xscale="log", xlabel="n-grams", ylabel="perplexity")
    ax.xaxis.set_major_locator(pyplot.LogLocator(subs=(1, 2, 5)))
    ax.xaxis.set_major_formatter(pyplot.matplotlib.ticker.EngFormatter(sep=""))
    ax.xaxis.set_minor_formatter(pyplot.NullFormatter())
    ax.legend(frameon=False)
    return ax


def counts_of_counts(counts: Counts, *, ax: _Axes | None = None) -> _Axes:
    """Plot how many n-grams of each order occur once, twice and so on.

    Whole counts are shown in full. For counts from lattices these are the expected numbers, up to 8 times.
    """
    check_type("counts", counts, Counts)
    ax = _axes(ax)
    is_whole = counts.tails is None and bool((counts.expected % 1 == 0).all())
    for order in range(1, counts.order + 1):
        if is_whole:
            times, numbers = np.unique(counts.expected[counts.index.level(order)], return_counts=True)
        else:
            times, numbers = np.array(list(counts.counts_of_counts(order).items())).T
        seen = (times > 0) & (numbers > 0)
        ax.plot(times[seen], numbers[seen], "o", markersize=4, alpha=0.7, label=f"{order}-grams")
    ax.set(
        xscale="log" if is_whole else "linear", yscale="log", xlabel="count", ylabel="n-grams with that count"
    )
    ax.legend(frameon=False)
    return ax


def audit_errors(audit: Audit, *, ax: _Axes | None = None) -> _Axes:
    """Plot a histogram of the errors of the sentences that `lmgen.audit` found mis-scored.

    Below zero, the graph is too cheap. The title also counts the infinite errors, which have no bar.
    """
    check_type("audit", audit, Audit)
    ax = _axes(ax)
    errors = audit.errors[
        np.isfinite(audit.errors) & (np.abs(audit.errors) > audit.tolerance + audit.rounding)
    ]
    if len(errors):
        ax.hist(errors, _BINS, range=(min(errors.min(), 0), max(errors.max(), 0)), color="C3")
        ax.axvline(0, color="gray", linewidth=1)
    else:
        ax.set(xlim=(-1, 1), ylim=(0, 1))
        ax.text(0, 0.5, "no errors to plot", ha="center", color="gray")
    ax.locator_params(axis="y", integer=True)
    title = f"{audit.mis_scored:,} of {audit.sentences:,} sentences are off by more than {audit.tolerance:g}"
    if infinite := audit.mis_scored - len(errors):
        title += f"\n{infinite:,} of them without limit"
    ax.set(title=title, xlabel="cost in the graph − cost by the model", ylabel="sentences")
    return ax


def transcript(result: Transcript, frames: FramesLike, *, ax: _Axes | None = None) -> _Axes:
    """Plot a decoder's result over the probabilities of the frames that it came from.

    Each word stands over its frames, on a band that is the darker the higher its confidence.
    """
    check_type("result", result, Transcript)
    probabilities = probabilities_of(frames)
    count, width = probabilities.shape
    ax = _axes(ax, width=min(max(6.4, count / 20), 24))
    ax.imshow(
        probabilities.T,
        "Greys",
        vmin=0,
        vmax=1,
        aspect="auto",
        origin="lower",
        extent=(0, count or 1, -0.5, width - 0.5),
    )
    for word in result.words:
        ax.axvspan(word.start, word.end, color="C0", alpha=0.05 + 0.25 * word.confidence, linewidth=0)
    top = ax.secondary_xaxis("top")
    labels = [f"{legible(word.text, 24)}\n{word.confidence:.2f}" for word in result.words]
    top.set_xticks(
        [(word.start + word.end) / 2 for word in result.words], labels, parse_math=False, usetex=False
    )
    ax.set(xlabel="frame", ylabel="column")
    return ax


def _axes(ax: _Axes | None, *, width: float = 6.4) -> _Axes:
    if ax is None:
        _, ax = pyplot.subplots(figsize=(width, 3.8), layout="constrained")
        ax.spines[["top", "right"]].set_visible(False)
    elif not isinstance(ax, pyplot.Axes):
        raise ArgumentTypeError(f"ax must be one matplotlib Axes, not a {type(ax).__name__}")
    return ax
