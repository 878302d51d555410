"""Learned smoothing from a dict of counts, one word at a time."""

import itertools
import math
from collections import Counter

import numpy as np


def ngram_counts(sentences, order):
    padded = [("<s>", *sentence, "</s>") for sentence in sentences]
    lengths = range(1, order + 1)
    return Counter(it[i : i + n] for it in padded for n in lengths for i in range(len(it) - n + 1))


def thirds(value):
    return [np.interp(value, [0, 0.5, 1], row) for row in np.eye(3)]


class Source:
    """`plain` counts n-grams, and `words` counts the words of histories, which differs if one is left out."""

    def __init__(self, plain, order, amounts, network, words=None):
        self.plain, self.order, self.amounts, self.network = +plain, order, amounts, network
        self.words = plain if words is None else words

    def smoothed(self, ngram):
        if len(ngram) == self.order or ngram[0] == "<s>":
            return self.plain[ngram]
        return sum(longer[1:] == ngram for longer in self.plain)

    def followers(self, history):
        return [ngram for ngram in self.plain if ngram[:-1] == history and ngram != ("<s>",)]

    def kept(self, ngram):
        count = self.smoothed(ngram)
        return count - self.amounts[len(ngram) - 1][min(count, 3)]

    def parts(self, ngram):
        count, plain = self.smoothed(ngram), self.plain[ngram]
        commonness = min(math.log1p(self.smoothed(ngram[-1:])) / 9, 1)
        specificity = math.sqrt(plain / self.plain[ngram[1:]]) if len(ngram) > 1 else 1
        halves = [(1 - value, value) for value in (1 / count, count / plain, specificity)]
        shares = [*itertools.product(thirds(1 / count), thirds(commonness)), *itertools.product(*halves)]
        return np.array([math.prod(it) for it in shares]) * self.kept(ngram) / 2

    def profile(self, history):
        if not (ngrams := self.followers(history)):
            return [0] * 5
        total = sum(map(self.smoothed, ngrams))
        commonness = np.mean([math.log1p(self.smoothed(ngram[-1:])) for ngram in ngrams])
        sizes = np.log1p([total, sum(self.plain[ngram] for ngram in ngrams), len(ngrams)])
        return [*sizes, sum(map(self.kept, ngrams)) / total, commonness]

    def weights(self, history):
        own = self.profile(history)
        features = [*own, *(self.profile(history[1:]) if history else [0] * 5), math.exp(-own[0])]
        features += [math.log1p(self.words[it]) if history else 0 for it in (history[:1], history[-1:])]
        features += [history[:1] == ("<s>",), *np.eye(self.order)[-1 - len(history)]]
        units = self.network.second.shape[1]
        sums = self.network.first @ np.array(features, float)
        return np.exp(sums[units:] + self.network.second @ np.tanh(sums[:units]))

    def probability(self, word, history, lower):
        """Return the word's probability from this source, and the source's weight."""
        *weights, backoff, weight = self.weights(history)
        ngrams = self.followers(history)
        scores = {ngram[-1]: self.parts(ngram) @ weights for ngram in ngrams}
        left = backoff * sum(self.smoothed(ngram) - self.kept(ngram) for ngram in ngrams) if ngrams else 1
        return (scores.get(word, 0) + left * lower) / (sum(scores.values()) + left), weight


def probability(sources, word, history, uniform):
    lower = probability(sources, word, history[1:], uniform) if history else uniform
    values, weights = zip(*(source.probability(word, history, lower) for source in sources), strict=True)
    return np.average(values, weights=weights)
