"""Decoding by trying every column in every frame."""

import itertools
import math

LN10 = math.log(10)


def best_alignments(frames, blank=0):
    """Return the least acoustic cost of each sequence of columns that CTC can give."""
    costs = {}
    for path in itertools.product(range(frames.shape[1]), repeat=len(frames)):
        said = tuple(column for column, _ in itertools.groupby(path) if column != blank)
        cost = -sum(float(row[column]) for row, column in zip(frames, path, strict=True))
        costs[said] = min(cost, costs.get(said, math.inf))
    return costs


def ranked(frames, readings, blank=0):
    """Return the least cost of each text. `readings` yields the texts of some columns, with costs."""
    costs = {}
    for columns, acoustic in best_alignments(frames, blank).items():
        for text, cost in readings(columns):
            if acoustic + cost < costs.get(text, math.inf):
                costs[text] = acoustic + cost
    return dict(sorted(costs.items(), key=lambda pair: pair[1]))


def cuttings(sequence, entries):
    """Yield each way to cut a sequence into entries, which are pairs of a name and a sequence."""
    if not sequence:
        yield []
    for name, part in entries:
        if sequence and sequence[: len(part)] == part:
            yield from ([name, *rest] for rest in cuttings(sequence[len(part) :], entries))


def occurrences(words, phrase):
    """Count the places at which a phrase stands in some words."""
    wanted = phrase.split()
    return sum(words[place : place + len(wanted)] == wanted for place in range(len(words)))
