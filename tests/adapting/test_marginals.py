import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lmgen
from lmgen._adapting import marginals

from naive import adapting as naive
from support import table_of, trained_models


@pytest.fixture(autouse=True)
def converge_fully(monkeypatch):
    monkeypatch.setattr(marginals, "_SETTLED", 1e-9)
    monkeypatch.setattr(marginals, "_MOST_STEPS", 3000)


@given(trained_models())
def test_frequencies_are_those_of_the_stationary_chain(model):
    table = table_of(model)
    shares, found = naive.stationary(table, model.order), marginals.marginals_of(model)
    for ngram in table:
        *context, word = ngram
        expected = sum(
            share * naive.probability(table, history, word)
            for history, share in shares.items()
            if list(history[max(len(history) - len(context), 0) :]) == context
        )
        assert found.counts[model.index.node_of(ngram)] == pytest.approx(expected, abs=1e-5), ngram


@settings(max_examples=15)
@given(trained_models(max_order=3), st.integers(0, 8))
def test_no_change_to_one_probability_brings_a_fit_closer(model, extra):
    full = table_of(model)
    shares = naive.stationary(full, model.order)
    small = table_of(lmgen.prune(model, size=model.sizes[0] + extra))
    best = naive.divergence(full, small, shares)
    for ngram in small:
        context = ngram[:-1]
        for factor in (0.9, 1.1):
            total = 1 + (factor - 1) * 10 ** small[ngram][0]
            scales = {
                other: (factor if other == ngram else 1) / total for other in small if other[:-1] == context
            }
            changed = {n: (s + math.log10(scales.get(n, 1)), b) for n, (s, b) in small.items()}
            assert naive.divergence(full, naive.with_backoffs(changed), shares) > best - 2e-5


@given(trained_models())
def test_a_fit_to_every_ngram_is_the_model(model):
    table = table_of(model)
    fit = marginals.fitted(marginals.marginals_of(model)).model()
    assert naive.divergence(table, table_of(fit), naive.stationary(table, model.order)) < 1e-5
