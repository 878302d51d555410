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


def katz_taken_off(count, n, k):
    """Return r (1 − dᵣ), given the counts of counts (Riccardi et al. 1996, A.5 and A.6)."""

    def ratio(r):
        common = (k + 1) * n[k + 1] / n[1]
        return ((r + 1) * n[r + 1] / (r * n[r]) - common) / (1 - common)

    if n[1] <= (k + 1) * n[k + 1] or not 0 < ratio(1) <= 1:
        return n[1] / (n[1] + 2 * n[2]) if n[1] and n[2] else 0.5
    return count * (1 - ratio(count)) if count <= k and 0 < ratio(count) <= 1 else 0


def smoothed(sentences, order, method, *, interpolate, discount=None, katz_cutoff=7):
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
        if method == "sub_1":
            return 1
        if discount is not None:
            given = discount if isinstance(discount, list) else [discount]
            return given[min(count, len(given)) - 1] * (count if method == "linear" else 1)
        n = Counter(c for ngram, c in used.items() if len(ngram) == length)
        if method == "linear":
            return count * (n[1] / sum(r * n[r] for r in n) if n[1] and max(n) > 1 else 0.1)
        if method == "katz":
            return katz_taken_off(count, n, katz_cutoff)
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
        if novel := {"witten_bell": len(seen), "add_c": len(seen), "add_1": 1}.get(method):
            shares = {w: c / (total + novel) for w, c in seen.items()}
        else:
            kept = {w: c - taken_off(c, len(history) + 1) for w, c in seen.items()}
            shares = {w: c / (total + (kept == seen)) for w, c in kept.items()}
        left_over = 1 - sum(shares.values())
        if interpolate or not history:
            return shares.get(word, 0) + left_over * lower(word)
        return shares.get(word) or left_over * lower(word) / (1 - sum(lower(w) for w in seen if shares[w]))

    return probability
