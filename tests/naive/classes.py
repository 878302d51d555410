"""Class models by enumeration. A class is a dict from phrases to weights."""

import math
from collections import Counter

from hypothesis import strategies as st


@st.composite
def definitions(draw, words="abc", nested=True):
    """Draw up to three small classes, each of which may refer to those before it."""
    classes = {}
    for name in ("<x>", "<y>", "<z>")[: draw(st.integers(1, 3))]:
        tokens = st.sampled_from([*words, *(classes if nested else ())])
        phrases = st.lists(tokens, min_size=1, max_size=3 if not classes else 2).map(" ".join)
        classes[name] = draw(st.dictionaries(phrases, st.integers(1, 9), min_size=1, max_size=4))
    return classes


def derivations(classes, name):
    """Yield each way to spell a class out: its words, its probability and the (class, member) pairs used."""
    total = sum(classes[name].values())
    for phrase, weight in classes[name].items():
        ways = [((), weight / total, ((name, phrase),))]
        for token in phrase.split():
            inner = list(derivations(classes, token)) if token in classes else [((token,), 1, ())]
            ways = [(w + v, p * q, u + t) for w, p, u in ways for v, q, t in inner]
        yield from ways


def members(classes):
    """Return P(words | class) for each class."""
    result = {name: Counter() for name in classes}
    for name in classes:
        for words, probability, _ in derivations(classes, name):
            result[name][words] += probability
    return result


def taggings(words, tables, *, backwards=False, longest=False, optional=None, allowed=None):
    """Return the weight of each output of a rule. `allowed(name, tags so far, words left)` is its context."""
    if backwards:
        mirrored = {name: {w[::-1]: p for w, p in table.items()} for name, table in tables.items()}
        found = taggings(words[::-1], mirrored, longest=longest, optional=optional, allowed=allowed)
        return {tags[::-1]: weight for tags, weight in found.items()}
    found = Counter()

    def scan(rest, tags, weight):
        if not rest:
            found[tags] += weight
            return
        matches = [
            (name, size, table[rest[:size]])
            for name, table in tables.items()
            for size in range(1, len(rest) + 1)
            if rest[:size] in table and (allowed is None or allowed(name, tags, rest[size:]))
        ]
        for name, size, probability in matches:
            if not longest or size == max(size for _, size, _ in matches):
                scan(rest[size:], (*tags, name), weight * probability / (optional or 1))
        if optional or not matches:
            scan(rest[1:], (*tags, rest[0]), weight)

    scan(tuple(words), (), 1.0)
    return dict(found)


def expected_counts(corpus, tables, order, **options):
    counts = Counter()
    for sentence in corpus:
        found = taggings(sentence, tables, **options)
        for tags, weight in found.items():
            tokens = ("<s>", *tags, "</s>")
            for size in range(1, order + 1):
                for start in range(len(tokens) - size + 1):
                    counts[tokens[start : start + size]] += weight / sum(found.values())
    return counts


def parses(words, ngrams, classes):
    """Return the probability of each parse, with the (class, member) pairs that it uses."""
    ways = {name: list(derivations(classes, name)) for name in classes}

    def read(rest):
        if not rest:
            yield (), 1.0, ()
            return
        steps = [(rest[0], 1, 1.0, ())]
        steps += [(name, len(w), p, u) for name in ways for w, p, u in ways[name] if rest[: len(w)] == w]
        for tag, size, probability, used in steps:
            for tags, more, others in read(rest[size:]):
                yield (tag, *tags), probability * more, used + others

    return [(10 ** ngrams.score(tags) * p, used) for tags, p, used in read(tuple(words))]


def score(words, ngrams, classes, add=sum):
    return math.log10(add(probability for probability, _ in parses(words, ngrams, classes)))


def reestimated(corpus, ngrams, classes, prior_weight):
    """Return the members' probabilities after one step of EM."""
    counts = {name: Counter() for name in classes}
    for sentence in corpus:
        found = parses(sentence, ngrams, classes)
        total = sum(probability for probability, _ in found)
        for probability, used in found:
            for name, phrase in used:
                counts[name][phrase] += probability / total
    return {
        name: {
            phrase: (counts[name][phrase] + prior_weight * weight / sum(table.values()))
            / (counts[name].total() + prior_weight)
            for phrase, weight in table.items()
        }
        for name, table in classes.items()
    }
