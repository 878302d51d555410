"""Counting, smoothing and backing off, on dictionaries."""

import math
from collections import Counter, defaultdict


def counts(sentences, order):
    result = Counter()
    for sentence in sentences:
        tokens = ("<s>", *sentence, "</s>")
        for length in range(1, order + 1):
            result.update(tokens[i : i + length] for i in range(len(tokens) - length + 1))
    return result


def word_score(table, history, word):
    """Return the score of a word by equation 2, and the order that matched. `table` is as in an ARPA file."""
    if (*history, word) in table:
        return table[*history, word][0], len(history) + 1
    if not history:
        return -math.inf, 1
    score, order = word_score(table, history[1:], word)
    return table.get(history, (0, 0))[1] + score, order


def score(table, sentence):
    context = max(map(len, table)) - 1
    tokens = ("<s>", *sentence, "</s>")
    steps = range(1, len(tokens))
    return sum(word_score(table, tokens[max(i - context, 0) : i], tokens[i])[0] for i in steps)


def smoothed(sentences, order, method, *, interpolate, discount=None):
    """Return P(word | history) as a function, for the methods that take something off or add to the total."""
    raw = counts(sentences, order)
    words = {ngram[0] for ngram in raw if len(ngram) == 1} - {"<s>"} | {"<unk>"}
    used = {ngram: count for ngram, count in raw.items() if ngram != ("<s>",)}
    if method == "kneser_ney":
        before = Counter(ngram[1:] for ngram in raw)
        used = {g: c if len(g) == order or g[0] == "<s>" else before[g] for g, c in used.items()}
    followers = defaultdict(dict)
    for ngram, count in used.items():
        followers[ngram[:-1]][ngram[-1]] = count

    def taken_off(count, length):
        if discount is not None:
            return discount
        n = Counter(c for ngram, c in used.items() if len(ngram) == length)
        three = [0.5, 1, 1.5]
        if n[1] and n[2] and n[3]:
            estimated = [r - (r + 1) * n[1] / (n[1] + 2 * n[2]) * n[r + 1] / n[r] for r in (1, 2, 3)]
            three = estimated if min(estimated) > 0 else three
        return three[min(count, 3) - 1]

    def probability(word, history):
        def lower(w):
            return probability(w, history[1:]) if history else 1 / len(words)

        seen = followers.get(history)
        if not seen:
            return lower(word)
        total = sum(seen.values())
        if method == "witten_bell":
            shares = {w: c / (total + len(seen)) for w, c in seen.items()}
        else:
            shares = {w: (c - taken_off(c, len(history) + 1)) / total for w, c in seen.items()}
        left_over = 1 - sum(shares.values())
        if interpolate or not history:
            return shares.get(word, 0) + left_over * lower(word)
        return shares.get(word) or left_over * lower(word) / (1 - sum(lower(w) for w in seen if shares[w]))

    return probability
