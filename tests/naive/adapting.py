"""Backoff models as dicts of {n-gram: (score, backoff)}, with every sum written out over the vocabulary."""

import itertools
import math

import numpy as np
import pytest

from support import table_of


def words_of(table):
    return [ngram[0] for ngram in table if len(ngram) == 1 and ngram != ("<s>",)]


def probability(table, history, word):
    """Return P(word | history). An unknown word gets nothing, and is `<unk>` in a history."""
    history = tuple(token if (token,) in table else "<unk>" for token in history)
    if (*history, word) in table:
        return 10 ** table[*history, word][0]
    return 10 ** table.get(history, (0, 0))[1] * probability(table, history[1:], word) if history else 0.0


def histories(words, order):
    """Return every history of a model: `order` − 1 words, or fewer after `<s>`."""
    words = [word for word in words if word != "</s>"]
    short = [("<s>", *rest) for n in range(order - 1) for rest in itertools.product(words, repeat=n)]
    return short + list(itertools.product(words, repeat=order - 1))


def stationary(table, order):
    """Return how often each history occurs in endless text, by solving the chain's balance equations."""
    states = {history: place for place, history in enumerate(histories(words_of(table), order))}
    steps = np.zeros((len(states), len(states)))
    for history, word in itertools.product(states, words_of(table)):
        following = ("<s>",)[: order - 1] if word == "</s>" else (*history, word)[len(history) == order - 1 :]
        steps[states[following], states[history]] += probability(table, history, word)
    system = np.vstack([steps - np.eye(len(states)), np.ones(len(states))])
    shares = np.linalg.lstsq(system, np.eye(len(states) + 1)[-1])[0]
    return dict(zip(states, shares.clip(0).tolist(), strict=True))


def divergence(table, other, frequencies):
    """Return the KL divergence of `other` from `table` in nats, over histories with these frequencies."""
    return sum(
        frequency * p * math.log(p / probability(other, history, word))
        for history, frequency in frequencies.items()
        for word in words_of(table)
        if (p := probability(table, history, word)) > 0
    )


def with_backoffs(table):
    """Return the same n-grams with the backoff weights that make every history sum to one."""
    result = {ngram: (score, 0.0) for ngram, (score, _) in table.items()}
    for history in sorted(table, key=len):
        listed = [word for word in words_of(table) if (*history, word) in table]
        left = 1 - sum(10 ** table[*history, word][0] for word in listed)
        room = sum(probability(result, history[1:], word) for word in words_of(table) if word not in listed)
        if listed and room:
            result[history] = table[history][0], math.log10(left / room)
    return result


def assert_sound(model):
    """Check that a model lists the context of each n-gram, and sums to one after every history."""
    table = table_of(model)
    assert all(ngram[:-1] in table for ngram in table if len(ngram) > 1)
    for history in [(), *(ngram for ngram in table if len(ngram) < model.order)]:
        total = sum(probability(table, history, word) for word in words_of(table))
        assert total == pytest.approx(1, abs=1e-5), history


def assert_proportional(model, weight):
    """Check that P(word | history) is `weight(history, word)` over its sum for all words."""
    table = table_of(model)
    for history in histories(words_of(table), model.order):
        expected = np.array([weight(history, word) for word in words_of(table)])
        found = [probability(table, history, word) for word in words_of(table)]
        assert found == pytest.approx(expected / expected.sum(), rel=1e-4, abs=1e-7), history
