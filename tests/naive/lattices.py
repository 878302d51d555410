"""Lattices as lists of paths, and smoothing of expected counts in dicts (Zhang and Chiang 2014).

A lattice is (arcs, finals): arcs are (source, target, word, cost) with "" for ε, and state 0 is the start.
"""

import math
from collections import Counter, defaultdict

import numpy as np
from hypothesis import strategies as st

COSTS = st.sampled_from([step / 4 for step in range(-2, 12)])


@st.composite
def acyclic(draw, words=("a", "a", "b", "c", "")):
    """Draw a lattice with a complete path that holds a word, and often with dead ends."""
    size = draw(st.integers(2, 7))
    word = st.sampled_from(words)
    arcs = [(q, q + 1, draw(word) if q else "a", draw(COSTS)) for q in range(size - 1)]
    for _ in range(draw(st.integers(0, 7))):
        source = draw(st.integers(0, size - 1))
        arcs.append((source, draw(st.integers(source + 1, size + 1)), draw(word), draw(COSTS)))
    return arcs, {draw(st.integers(0, size - 1)): draw(COSTS), size - 1: draw(COSTS)}


@st.composite
def cyclic(draw):
    """Draw a lattice with any arcs at all, ε cycles too, whose states each pass on less than they get."""
    size = draw(st.integers(1, 5))
    state, word = st.integers(0, size - 1), st.sampled_from(["a", "b", "", ""])
    arcs = [(q, q + 1, "a") for q in range(size)] + draw(st.lists(st.tuples(state, state, word), max_size=8))
    degrees = Counter(arc[0] for arc in arcs)
    return [(*arc, math.log(degrees[arc[0]]) + draw(st.sampled_from([0.1, 0.5, 2]))) for arc in arcs], {
        size: 0
    }


def one_path(words, cost=0.0):
    return [(q, q + 1, word, cost) for q, word in enumerate(words)], {len(words): cost}


def fst_of(lattice, arc_type="log64"):
    import pynini

    arcs, finals = lattice
    table = pynini.SymbolTable()
    table.add_symbol("<eps>")
    fst = pynini.Fst(arc_type)
    fst.add_states(max([0, *finals, *(state for arc in arcs for state in arc[:2])]) + 1)
    fst.set_start(0)
    for source, target, word, cost in arcs:
        label = table.add_symbol(word or "<eps>")
        fst.add_arc(source, pynini.Arc(label, label, pynini.Weight(fst.weight_type(), repr(cost)), target))
    for state, cost in finals.items():
        fst.set_final(state, pynini.Weight(fst.weight_type(), repr(cost)))
    return fst.set_input_symbols(table).set_output_symbols(table)


def paths(lattice, state=0):
    """Yield the words and the cost of every path of an acyclic lattice."""
    arcs, finals = lattice
    if state in finals:
        yield (), finals[state]
    for source, target, word, cost in arcs:
        if source == state:
            yield from (
                ((word, *rest) if word else rest, cost + more) for rest, more in paths(lattice, target)
            )


def ngrams(words, order):
    tokens = ("<s>", *words, "</s>")
    return Counter(tokens[i : i + n] for n in range(1, order + 1) for i in range(len(tokens) - n + 1))


def distributions(lattices, order):
    """Return P(c = 0), P(c = 1), ... for each n-gram, over independent normalised lattices."""
    result = defaultdict(lambda: np.ones(1))
    for lattice in lattices:
        outcomes = [(ngrams(words, order), math.exp(-cost)) for words, cost in paths(lattice)]
        weights = np.array([weight for _, weight in outcomes])
        for ngram in set().union(*(counts for counts, _ in outcomes)):
            own = np.bincount([counts[ngram] for counts, _ in outcomes], weights / weights.sum())
            result[ngram] = np.convolve(result[ngram], own)
    return dict(result)


def mean(distribution, function=lambda count: count):
    return sum(chance * function(count) for count, chance in enumerate(distribution) if count)


def counts_of_counts(table, order):
    """Return the expected number of n-grams with each count up to 8. <s> is never predicted."""
    rows = [row for ngram, row in table.items() if len(ngram) == order and ngram != ("<s>",)]
    return [sum(row[count] for row in rows if count < len(row)) for count in range(9)]


def with_continuations(table, order):
    """Below the top order, count the distinct words before each n-gram, each an independent trial."""
    result = {
        ngram: row if len(ngram) == order or ngram[0] == "<s>" else [1.0] for ngram, row in table.items()
    }
    for ngram, row in table.items():
        if len(ngram) > 1:
            result[ngram[1:]] = np.convolve(result[ngram[1:]], [row[0], 1 - row[0]])
    return result


def discount(method, n):
    """Return the amount that a method takes off a whole count, given the counts-of-counts."""
    single = n[1] / (n[1] + 2 * n[2])
    if method == "absolute":
        return lambda count: single
    if method == "kneser_ney":
        return lambda count: (r := min(count, 3)) - (r + 1) * single * n[r + 1] / n[r]
    kappa = 8 * n[8] / n[1]
    ratios = {r: ((r + 1) * n[r + 1] / (r * n[r]) - kappa) / (1 - kappa) for r in range(1, 8) if n[r] > 0}
    return lambda count: count * (1 - ratios[count]) if 0 < ratios.get(count, 0) <= 1 else 0


def smoothed(table, order, method):
    """Return P(word | history) as a function. Katz backs off wherever an n-gram may not have been seen."""
    table = with_continuations(table, order) if method == "kneser_ney" else table
    words = ["<unk>", *(ngram[0] for ngram in table if len(ngram) == 1 and ngram != ("<s>",))]
    numbers = {n: counts_of_counts(table, n) for n in range(1, order + 1)}

    def after(history):
        lower = after(history[1:]) if history else dict.fromkeys(words, 1 / len(words))
        rows = {word: table.get((*history, word), [1.0]) for word in words}
        total = sum(map(mean, rows.values()))
        if not total:
            return lower
        if method == "witten_bell":
            shares = {
                w: mean(row) / (total + sum(1 - r[0] for r in rows.values())) for w, row in rows.items()
            }
        else:
            amount = discount(method, numbers[len(history) + 1])
            shares = {word: (mean(row) - mean(row, amount)) / total for word, row in rows.items()}
        if method == "katz" and history:
            unseen = {word: rows[word][0] * lower[word] for word in words}
            lower = {word: mass / sum(unseen.values()) for word, mass in unseen.items()}
        return {word: shares[word] + (1 - sum(shares.values())) * lower[word] for word in words}

    return after
