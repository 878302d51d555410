"""Variable n-gram stochastic automata (Riccardi, Pieraccini and Bocchieri 1996).

A VNSA is a non-deterministic automaton in which the probabilities that leave each state sum to one, the
backoff transition included. A sentence's probability is the sum over its paths, so the graph is the model
itself and not an approximation of one.

| In the paper | Here |
| --- | --- |
| Appendix A, the discounts | `_vnsa.discounts` |
| 4.1, states and transitions | `_canonical` chooses them, and `Network.graph` lays them out |
| 4.2, their probabilities | `_canonical` |
| 4.3, the free parameters α and β | `_estimated` |
| 4.5, pruning | `prune`, `_pruned` |
| 3.2 and 5, non-determinism | `nondeterminism` |
| 6.2 and appendix B, classes | `_train_with_classes`, `rank_phrases` |
"""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple, Unpack

import numpy as np

from lmgen import backoff
from lmgen._base import limits
from lmgen._base.arrays import Doubles, Ints, safe_ratio
from lmgen._base.options import picked, spelled_out
from lmgen._base.parallel import for_each
from lmgen._classes.corpus import ClassCorpus
from lmgen._classes.definitions import Classes, as_classes
from lmgen._classes.masses import owners, stochastic
from lmgen._classes.members import Usage
from lmgen._classes.word_class import Definition, WordClass
from lmgen._fst.openfst import Fst
from lmgen._ngrams.counts import Counts
from lmgen._ngrams.evaluation import Evaluation, evaluate_each
from lmgen._ngrams.index import ROOT, Block
from lmgen._ngrams.occurrences import Occurrences
from lmgen._text.corpus import Corpus, CorpusOptions, takes_corpora
from lmgen._text.vocabulary import BOS, EOS
from lmgen._text.word_rules import CountingOptions, WordRules
from lmgen._training.tokenizing import tokenized
from lmgen._vnsa.arguments import Pruning, Recipe, held_out_tokens, usable_counts
from lmgen._vnsa.classes import ClassVnsa
from lmgen._vnsa.discounts import METHODS, Alphas
from lmgen._vnsa.model import BestPath, Vnsa, transition_count
from lmgen._vnsa.network import Network
from lmgen._vnsa.phrases import Phrase, rank_phrases
from lmgen._vnsa.reader import NetworkReader
from lmgen._vnsa.tuning import CountedText, HeldOut, best_parameters
from lmgen.backoff import Discount, Events
from lmgen.classes import TaggedCorpus, Tagger
from lmgen.counting import count
from lmgen.errors import ArgumentError, check_type, check_whole, warn

__all__ = [
    "DISCOUNTS",
    "ClassVnsa",
    "Nondeterminism",
    "Phrase",
    "Vnsa",
    "nondeterminism",
    "prune",
    "rank_phrases",
    "train",
]

DISCOUNTS = tuple(METHODS)
"""The discounts of appendix A that `train` takes."""

_USUAL_BETA = 0.6
_BLOCK_TOKENS = 1 << 25


@takes_corpora("corpus", "tune_on")
@spelled_out(WordRules)
def train(
    corpus: Corpus | Counts,
    *,
    order: int | None = None,
    discount: str = "add_c",
    beta: float | None = None,
    alpha: float | Sequence[float] | None = None,
    alphas: int | None = None,
    katz_cutoff: int | None = None,
    folds: int = 5,
    tune_on: Corpus | None = None,
    viterbi: bool = False,
    threshold: float | None = None,
    reduction: float | None = None,
    min_history: int | None = None,
    classes: Mapping[str, Definition] | Fst | None = None,
    tagger: Tagger | Fst | None = None,
    iterations: int = 2,
    tokens: str = "words",
    encoding: str | None = None,
    **options: Unpack[CountingOptions],
) -> Vnsa:
    """Build the canonical VNSA of a corpus or of counts, whole or expected.

    Args:
        corpus: Text, as `lmgen.count` takes it, or counts.
        order: One more than the number of words in the longest history. By default 3, or that of the counts.
        discount: `"add_c"`, `"add_1"`, `"sub_1"`, `"linear"` or `"good_turing"`.
        beta: The part of a word's probability, from 0 to 1, that goes to the transition that grows the
            history. By default it is chosen by cross-validation. Below order 3 it has no effect.
        alpha: For `"linear"`, the backoff probability of every state. By default it is chosen with `beta`.
            A list gives the share taken off counts of 1, 2 and so on, and its last holds for higher counts.
        alphas: Instead, choose such a list, of this length.
        katz_cutoff: For `"good_turing"`, the highest count that is discounted. By default, 7.
        folds: How many parts cross-validation splits the sentences into.
        tune_on: Held-out text on which to choose `beta` and `alpha` instead. Counts need it, since they hold
            no sentences to leave out.
        viterbi: Choose them for the best path's score, which is what a Viterbi decoder sees.
        threshold, reduction, min_history: Prune, as `prune` does, and choose the parameters to suit.
        classes: Word and phrase classes, as `lmgen.classes.train` takes them. The result is a `ClassVnsa`.
        tagger: What labels the corpus with them. By default, `lmgen.classes.Tagger(classes, longest=True)`.
        iterations: The passes of Viterbi training of the classes. With 0 they stay as they were defined.
        tokens, vocabulary, max_words, min_count, oov, unk, encoding: As in `lmgen.count`.
    """
    if order is None:
        order = corpus.order if isinstance(corpus, Counts) else 3
    limits.check_order(order)
    check_whole("iterations", iterations, least=0)
    prunes = any(option is not None for option in (threshold, reduction, min_history))
    pruning = Pruning(threshold, reduction, min_history) if prunes else None
    recipe = Recipe(order, discount, beta, alpha, alphas, katz_cutoff, folds, viterbi, pruning)
    rules = picked(WordRules, options, tokens=tokens)
    if tune_on is not None and beta is not None and not recipe.needs_alpha:
        raise ArgumentError("tune_on has nothing to choose when beta and alpha are given; leave one out")
    if classes is not None:
        return _train_with_classes(
            corpus, as_classes(classes), tagger, iterations, recipe, rules, tune_on, encoding
        )
    if tagger is not None:
        raise ArgumentError("a tagger needs its classes; pass classes too")
    text = None
    if isinstance(corpus, Counts):
        counts = usable_counts(corpus, order, rules)
    elif tune_on is None and recipe.needs_tuning:
        with tokenized(corpus, rules, encoding, _BLOCK_TOKENS) as (words, blocks):
            text = CountedText(np.concatenate(list(blocks)), words, order)
        counts = text.counts
    else:
        counts = count(corpus, order=order, encoding=encoding, **vars(rules))
    held_out = None if tune_on is None else held_out_tokens(tune_on, counts.vocabulary, encoding)
    return _estimated(counts, recipe, text, held_out)


def prune(
    model: Vnsa,
    *,
    threshold: float | None = None,
    reduction: float | None = None,
    size: int | None = None,
    min_history: int | None = None,
) -> Vnsa:
    """Delete the states of rare histories, and hand their probability to other transitions (section 4.5).

    Args:
        model: A VNSA, pruned before or not. With classes, it is the network of tags that is pruned.
        threshold: Delete the states whose history occurred at most this often.
        reduction: Instead, use the least threshold that removes this share of the states and transitions.
        size: Instead, use the least threshold that leaves at most this many n-grams.
        min_history: Spare the histories of fewer words. By default 2, or 1 in a model of order 2.
    """
    check_type("model", model, Vnsa)
    pruning = _by_threshold(model._network, Pruning(threshold, reduction, min_history, size))
    pruned = Vnsa(_pruned(model._network, pruning), model.discount, model.alpha)
    return ClassVnsa(pruned, model.classes) if isinstance(model, ClassVnsa) else pruned


class Nondeterminism(NamedTuple):
    """A text's evaluation over all the paths of each sentence, and over the best one alone."""

    forward: Evaluation
    viterbi: Evaluation

    @property
    def degree(self) -> float:
        """How far the Viterbi perplexity lies above the forward one: 0 for a deterministic automaton."""
        return self.viterbi.perplexity - self.forward.perplexity


@takes_corpora("corpus")
def nondeterminism(
    model: Vnsa, corpus: Corpus, *, encoding: str | None = None, **_: Unpack[CorpusOptions]
) -> Nondeterminism:
    """Measure how much of a text's probability a Viterbi decoder misses (sections 3.2 and 5)."""
    check_type("model", model, Vnsa)
    return Nondeterminism(*evaluate_each([model, BestPath(model)], corpus, encoding))


# The canonical network (sections 4.1 and 4.2)


def _canonical(counts: Counts, recipe: Recipe, beta: float, alphas: Alphas) -> tuple[Network, list[str]]:
    """Return the network with states for each word and each longer history seen, and any fallbacks.

    The empty history has nowhere to back off to. Whatever the discount, it uses add-c and shares the
    probability of a novel event among all words, so that every sentence has a path.
    """
    index, size = counts.index, counts.index.history_count
    shares, backoffs = np.zeros(len(index)), np.zeros(size)

    def fill(order: int, own: Occurrences, rule: Discount, histories: slice) -> None:
        block = index.block(histories)
        numerators, denominators = rule(backoff.events_of(counts, own, order, block))
        shares[block.nodes] = safe_ratio(numerators, denominators[block.owners])
        backoffs[histories] = np.maximum(1 - block.sum_by_history(shares[block.nodes]), 0)

    fallbacks = []
    for order in range(1, index.order + 1):
        own = backoff.counts_of_order(counts, False, order)
        rule, fallback = recipe.fit(own, alphas) if order > 1 else (backoff.add_c, "")
        fallbacks += [f"order {order} {fallback}"] if fallback else []
        for_each(partial(fill, order, own, rule), index.spans(order))
    shares[index.level(1)] += backoffs[ROOT] / (index.sizes[0] - 1)
    shares[BOS + 1] = backoffs[ROOT] = 0

    occurrences = counts.expected[:size]
    is_state = index.with_needed(counts.expected > 0)[:size] & (index.words[:size] != EOS)
    return Network(index, shares, backoffs, np.zeros(size), occurrences, is_state, beta), fallbacks


# The free parameters (section 4.3)


def _estimated(counts: Counts, recipe: Recipe, text: CountedText | None, held_out: Ints | None) -> Vnsa:
    """Return the VNSA of counts. Open parameters are chosen on `held_out`, or else on the folds of `text`."""
    backoff.check_has_words(counts)
    beta = _USUAL_BETA if recipe.beta is None else float(recipe.beta)
    alphas = recipe.given_alphas()
    if recipe.needs_alpha:
        alphas = (_share_of_singletons(counts),) * (recipe.alphas or 1)
    network, fallbacks = _canonical(counts, recipe, beta, alphas)
    if fallbacks:
        warn(f"too few rare n-grams to estimate every discount of good_turing: {'; '.join(fallbacks)}")
    pruning = recipe.pruning and _by_threshold(network, recipe.pruning)
    network = _pruned(network, pruning)

    def corners(of: Counts) -> Iterator[Network]:
        """Yield the networks that `HeldOut` takes."""
        for corner in np.eye(len(alphas) + 1)[:, 1:].tolist() if recipe.needs_alpha else [alphas]:
            is_made = of is counts and not recipe.needs_alpha
            yield network if is_made else _pruned(_canonical(of, recipe, beta, tuple(corner))[0], pruning)

    parts = []
    if recipe.needs_tuning and held_out is not None:
        parts.append(HeldOut(corners(counts), counts, held_out))
    for others, fold in () if text is None else text.folds(recipe.folds):
        parts.append(HeldOut(corners(others), others, fold))
    if parts:
        beta, alphas = best_parameters(parts, beta, alphas, recipe)
        if recipe.needs_alpha:
            network = _pruned(_canonical(counts, recipe, beta, alphas)[0], pruning)
    alpha = alphas if len(alphas) > 1 else next(iter(alphas), None)
    if recipe.needs_tuning and not parts:
        used = [f"beta={beta}"] * recipe.needs_beta + [f"alpha={alpha}"] * recipe.needs_alpha
        warn(f"no sentences to hold out, so it uses {' and '.join(used)}; pass tune_on to choose")
    return Vnsa(replace(network, beta=beta), recipe.discount, alpha)


def _share_of_singletons(counts: Counts) -> float:
    """Return n₁ / N of the longest n-grams (equation A.4): the α to start from, kept clear of 0 and 1."""
    longest = counts.occurrences[counts.index.level(counts.order)]
    share = float(longest.counts_of_counts()[1] / max(longest.expected.sum(), 1))
    return min(max(round(share, 3), 0.01), 0.5)


# Pruning (section 4.5)


def _pruned(network: Network, pruning: Pruning | None) -> Network:
    """Delete the states of the histories that occur at most `pruning.threshold` times (figure 6).

    A word that loses both its transitions gives its share to backoff. One that loses only the transition
    that grows the history is *stranded*, which null and non-null states treat as `Network` says.
    """
    if pruning is None:
        return network
    index, size = network.index, network.index.history_count
    shortest = pruning.min_history or (2 if index.order > 2 else 1)
    is_state = np.zeros(len(index), np.bool_)
    is_state[:size] = network.occurrences > float(pruning.threshold or 0)
    is_state[: index.starts[min(shortest, index.order)]] = True
    is_state = index.without_dependants(is_state)
    is_state[:size] &= network.is_state
    is_state[size:] = False

    parents = index.parents()
    has_transition = is_state[parents] & (is_state[index.suffixes] | (index.words == EOS))
    backoffs = network.backoffs + np.bincount(parents, network.shares * ~has_transition, size)
    network = replace(network, backoffs=backoffs, is_state=is_state[:size]).subset(has_transition)
    return replace(network, stranded=network.stranded_shares())


def _by_threshold(network: Network, pruning: Pruning) -> Pruning:
    """Turn a reduction or a size into the least threshold that reaches it.

    The paper raises the threshold by one at a time. The size only falls, so bisection finds the same.
    """
    if pruning.threshold is not None:
        return pruning

    def reached(threshold: float) -> float:
        pruned = _pruned(network, Pruning(threshold, None, pruning.min_history))
        return 1 - len(pruned.index) if pruning.size else 1 - _size(pruned) / _size(network)

    thresholds: list[float] = np.unique(np.append(0, network.occurrences)).tolist()
    place = bisect_left(thresholds, -pruning.size if pruning.size else pruning.reduction or 0, key=reached)
    if place == len(thresholds):
        best = reached(thresholds[-1])
        raise ArgumentError(
            f"pruning cannot reach a size of {pruning.size:,}; the least for this model is {-best:,}"
            if pruning.size
            else f"pruning cannot reach a reduction of {pruning.reduction}; the most for this model is "
            f"{math.floor(1000 * best) / 1000}"
        )
    return Pruning(thresholds[place], None, pruning.min_history)


def _size(network: Network) -> int:
    return network.graph.state_count + transition_count(network.graph)


# Word and phrase classes (section 6.2)


def _train_with_classes(
    corpus: Corpus | Counts,
    classes: Classes,
    tagger: Tagger | Fst | None,
    iterations: int,
    recipe: Recipe,
    rules: WordRules,
    tune_on: Corpus | None,
    encoding: str | None,
) -> ClassVnsa:
    """Take the paper's four steps: tag, build the VNSA of the tags, expand it, and train the classes."""
    if isinstance(corpus, Counts):
        raise ArgumentError(
            "counts cannot be tagged; train on counts of tags, then use ClassVnsa(tags, classes)"
        )
    if rules.tokens != "words":
        raise ArgumentError("with classes, tokens must be 'words'")
    tagger = Tagger(classes, longest=True) if tagger is None else tagger
    sentences = ClassCorpus(corpus, rules, encoding)
    counts = TaggedCorpus(sentences, classes, tagger).counts(recipe.order)
    backoff.check_has_words(counts)

    def best_tagging(of: ClassCorpus) -> Ints:
        return held_out_tokens(TaggedCorpus(of, classes, tagger).best(), counts.vocabulary, None)

    text = held_out = None
    if tune_on is not None:
        held_out = best_tagging(ClassCorpus(tune_on, WordRules(unk=rules.unk), encoding))
    elif recipe.needs_tuning:
        text = CountedText(best_tagging(sentences), counts.vocabulary, recipe.order)
    tags = _estimated(counts, recipe, text, held_out)
    return ClassVnsa(tags, _viterbi_trained(tags, classes, sentences, iterations, recipe))


def _viterbi_trained(
    tags: Vnsa, priors: Classes, sentences: ClassCorpus, iterations: int, recipe: Recipe
) -> Classes:
    """Re-estimate the transitions inside the classes from the best path of each sentence."""
    classes, reader = priors, NetworkReader(tags._network.graph)
    for _ in range(iterations):
        usage = Usage(sentences, reader, tags.vocabulary, classes, viterbi=True)
        used = {name: counts.round(6) for name, counts in usage.choices().items()}  # whole but for rounding
        rule, _ = recipe.fit(Occurrences(np.concatenate(list(used.values()))), tags._alphas)
        classes = Classes({name: _discounted(priors[name], used[name], rule) for name in used})
    return classes


def _discounted(prior: WordClass, used: Doubles, rule: Discount) -> WordClass:
    """Estimate each state of a class as a history whose events are its arcs and stopping.

    The probability of a novel event is shared out as the class was defined, so unseen members keep some.
    """
    graph = prior.graph
    block = Block(slice(0, graph.state_count), slice(0, len(used)), owners(graph))
    events = Events(block, Occurrences(used), block.sum_by_history(used), np.zeros(graph.state_count))
    numerators, denominators = rule(events)
    shares = safe_ratio(numerators, denominators[block.owners])
    novel = 1 - block.sum_by_history(shares)
    masses = shares + novel[block.owners] * np.exp(-np.append(graph.costs, graph.finals))
    return WordClass(prior.vocabulary, stochastic(graph, masses))
