"""Made-up output of an acoustic model."""

import string

import numpy as np

LETTERS = ["<pad>", "|", *string.ascii_uppercase, "'"]


def frames_of(columns, width, *, sure=8.0, noise=0.0, seed=0):
    """Return log probabilities that favour each column in turn, with a blank after each.

    A column may be a dict, which gives its rivals' logits relative to the usual one.
    """
    logits = noise * np.random.default_rng(seed).standard_normal((2 * len(columns), width))
    logits[1::2, 0] += sure
    for place, choices in enumerate(columns):
        for column, logit in (choices if isinstance(choices, dict) else {choices: 0}).items():
            logits[2 * place, column] += sure + logit
    return (logits - np.logaddexp.reduce(logits, axis=1, keepdims=True)).astype(np.float32)


def spoken(text, tokens=LETTERS, **options):
    """Return the frames of a text in `LETTERS`. In it, `[ab]` is an A that might be a B."""
    columns, letters = [], iter(text.upper().replace(" ", "|"))
    for letter in letters:
        heard = list(iter(letters.__next__, "]")) if letter == "[" else [letter]
        columns.append({tokens.index(it): -1.0 * place for place, it in enumerate(heard)})
    return frames_of(columns, len(tokens), **options)
