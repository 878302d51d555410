"""The VNSA of Riccardi et al. (1996), with a dictionary of transitions for each state."""

import math
from collections import Counter, defaultdict

END = "end"
EMPTY = ("null", ())


def ngram_counts(corpus, order):
    counts = Counter()
    for sentence in corpus:
        tokens = ("<s>", *sentence, "</s>")
        counts.update(tokens[i : i + n] for n in range(1, order + 1) for i in range(len(tokens) - n + 1))
    return counts


def discounted(seen, discount, alpha):
    total = sum(seen.values())
    alphas = alpha if isinstance(alpha, list) else [alpha]
    rule = {
        "add_c": lambda r: r / (total + len(seen)),
        "add_1": lambda r: r / (total + 1),
        "sub_1": lambda r: (r - 1) / total,
        "linear": lambda r: (1 - alphas[min(r, len(alphas)) - 1]) * r / total,
    }[discount]
    return {word: rule(r) for word, r in seen.items()}


class Automaton:
    """`arcs[state][word, target]` is a probability. A state is (kind, history), and ε is None."""

    def __init__(self, corpus, order, discount="add_c", beta=0.5, alpha=None, vocabulary=()):
        self.counts = ngram_counts(corpus, order)
        self.start = ("word", ("<s>",)) if order > 1 else EMPTY
        followers = defaultdict(dict)
        for ngram, count in self.counts.items():
            if ngram != ("<s>",):
                followers[ngram[:-1]][ngram[-1]] = count
        self.arcs = {("word", ("<unk>",)): Counter({(None, EMPTY): 1})}
        for history, seen in followers.items():
            shares = discounted(seen, discount if history else "add_c", alpha)
            left = 1 - sum(shares.values())
            arcs = Counter()
            if history:
                arcs[None, ("null", history[1:])] = left
            else:
                words = {*seen, *vocabulary, "<unk>"}
                shares = {word: shares.get(word, 0) + left / len(words) for word in words}
            for word, share in shares.items():
                grown, kept = ("word", (*history, word)), ("word", (*history, word)[1:])
                if word == "</s>":
                    arcs[word, END] = share
                elif not history:
                    arcs[word, grown if order > 1 and word in (*seen, "<unk>") else EMPTY] = share
                elif len(history) == order - 1:
                    arcs[word, kept] = share
                else:
                    arcs[word, grown], arcs[word, kept] = beta * share, (1 - beta) * share
            if history:
                self.arcs["word", history] = arcs
            if not history or len(history) < order - 1:
                self.arcs["null", history] = arcs.copy()

    def prune(self, threshold, min_history):
        """Delete one state at a time, as section 4.5 and figure 6 say."""
        for count in range(1, threshold + 1):
            rare = [s for s in self.arcs if len(s[1]) >= min_history and self.counts[s[1]] == count]
            for state in rare:
                if state != self.start:
                    self._delete(state)
        return self

    def _delete(self, state):
        del self.arcs[state]
        for (kind, history), arcs in self.arcs.items():
            for word, target in [key for key in arcs if key[1] == state and key[0] is not None]:
                probability = arcs.pop((word, target))
                siblings = [key for key in arcs if key[0] == word and kind == "null"]
                other = (None, ("null", history[1:])) if history else (word, EMPTY)
                arcs[siblings[0] if siblings else other] += probability

    def size(self):
        """Count the states that can be reached, and their transitions."""
        found, transitions = [self.start], 0
        for state in found:
            targets = [target for (_, target), p in self.arcs[state].items() if p > 1e-12]
            transitions += len(targets)
            found += {target for target in targets if target != END and target not in found}
        return len(found), transitions

    def paths(self, words, state=None):
        """Yield the probability of every path of a sentence."""
        for (word, target), probability in self.arcs[state or self.start].items():
            if word is None:
                yield from (probability * rest for rest in self.paths(words, target))
            elif target == END:
                yield from [probability] * (not words)
            elif words and word == words[0]:
                yield from (probability * rest for rest in self.paths(words[1:], target))

    def score(self, words, viterbi=False):
        return math.log10((max if viterbi else math.fsum)(self.paths(words)))


def phrase_information(corpus, order):
    """Return {phrase: (count, least mutual information over its cuts)}."""
    counts = ngram_counts(corpus, order)
    total = sum(len(sentence) + 1 for sentence in corpus)
    return {
        ngram: (
            c,
            min(math.log10(c * total / counts[ngram[:k]] / counts[ngram[k:]]) for k in range(1, len(ngram))),
        )
        for ngram, c in counts.items()
        if len(ngram) > 1 and "<s>" not in ngram and "</s>" not in ngram
    }
