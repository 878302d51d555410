"""The small function of learned smoothing, and fitting it to held-out words.

From the features of a history h it gives a weight aₖ to each part of the counts, and b to backing off:

    Pₛ(w | h) = (Σₖ aₖ partₖ(hw) + b left(h) P(w | h without its first word)) / Z(h)

Z makes the words sum to one, and weights of 1 give modified Kneser-Ney. Each source s has such a function,
whose last output says how much the source counts after h: P(w | h) = Σₛ λₛ(h) Pₛ(w | h).
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from lmgen._base.arrays import Array, Doubles
from lmgen._base.mapped import swept
from lmgen._base.optional import optimize
from lmgen._base.parallel import imap
from lmgen._training.features import PARTS, Cases

_HIDDEN = 8
_OUTPUTS = PARTS + 2
_MOST_STEPS = 50
_SETTLED = 1e-6  # gain in log likelihood for each word
_MOST_OUTPUT = 8.0
_RIDGE = 0.02
_TILE = 256
_SOFTNESS = 0.005  # of the minimum over views, in log likelihood for each word

VIEWS = EITHER, ALONE, WITH_COPIES = range(3)
"""How a word was held out. The fit raises the likelihood under the worse of the last two."""

_PRIORS = np.repeat([0.3, 0.1, 0.5], [_HIDDEN, PARTS + 1, 1])[:, None]
"""The standard deviation, for whitened features, of what feeds the hidden units, the weights and λ."""


class Network(NamedTuple):
    """One hidden layer, beside a linear path from the features to the outputs."""

    first: Array  # from the features to the hidden units, and then to the outputs
    second: Array  # from the hidden units to the outputs

    def layers(self, features: Array) -> tuple[Array, Array]:
        """Return the hidden units and the weights, which are e to the outputs, for columns of features."""
        sums = _product(self.first.astype(features.dtype), features)
        hidden, outputs = np.tanh(sums[:_HIDDEN]), sums[_HIDDEN:]
        outputs += _product(self.second.astype(features.dtype), hidden)
        return hidden, np.exp(outputs.clip(-_MOST_OUTPUT, _MOST_OUTPUT, out=outputs), out=outputs)

    def slopes(self, features: Array, hidden: Array, outputs: Array) -> Network:
        """Return the gradient of its parameters, given that of its outputs."""
        inner = _product(self.second.T.astype(features.dtype), outputs) * (1 - hidden * hidden)
        return Network(
            np.vstack([_outer(inner, features), _outer(outputs, features)]), _outer(outputs, hidden)
        )


def neutral(features: int) -> Network:
    """Return the function that gives modified Kneser-Ney."""
    return Network(np.zeros((_HIDDEN + _OUTPUTS, features)), np.zeros((_OUTPUTS, _HIDDEN)))


def _tiles(matrix: Array) -> tuple[Array, Array]:
    """Cut columns into tiles and a rest. BLAS gives a tile one thread, so its rounding never varies."""
    count = matrix.shape[1] // _TILE
    return matrix[:, : count * _TILE].reshape(len(matrix), count, _TILE).swapaxes(0, 1), matrix[
        :, count * _TILE :
    ]


def _product(weights: Array, columns: Array) -> Array:
    result = np.empty((len(weights), columns.shape[1]), columns.dtype)
    for source, target in zip(_tiles(columns), _tiles(result), strict=True):
        np.matmul(weights, source, out=target)
    return result


def _outer(left: Array, right: Array) -> Doubles:
    tiles, rest = (a @ b.swapaxes(-1, -2) for a, b in zip(_tiles(left), _tiles(right), strict=True))
    total: Doubles = tiles.sum(axis=0, dtype=np.float64) + rest
    return total


class Batch(NamedTuple):
    """Some held-out words, with the cases of all their orders side by side."""

    cases: list[Cases]  # for each source
    orders: list[tuple[slice, Array]]  # from unigrams up, a run of cases and the words that they are for
    weights: Array  # of each word
    uniform: float  # the probability below unigrams
    view: int


def likelihood(networks: Sequence[Network], batch: Batch) -> tuple[float, list[Network], Doubles]:
    """Return the log likelihood of a batch, its gradient, and the sum of each source's λ over the cases."""
    layers = [network.layers(cases.features) for network, cases in zip(networks, batch.cases, strict=True)]
    lambdas = np.array([weights[-1] for _, weights in layers])
    lambdas /= lambdas.sum(axis=0)
    own = [weights[:PARTS] * cases.own for (_, weights), cases in zip(layers, batch.cases, strict=True)]
    masses = [weights[:-1] * cases.masses for (_, weights), cases in zip(layers, batch.cases, strict=True)]
    totals = np.array([rows.sum(axis=0) for rows in masses])
    shares, lefts = [rows.sum(axis=0) for rows in own] / totals, [rows[-1] for rows in masses] / totals
    share, left = (lambdas * shares).sum(axis=0), (lambdas * lefts).sum(axis=0)

    probabilities, lower = np.full_like(batch.weights, batch.uniform), np.empty_like(left)
    for run, words in batch.orders:
        lower[run] = probabilities[words]
        probabilities[words] = share[run] + left[run] * lower[run]
    passed_down, slopes = batch.weights / probabilities, np.empty_like(left)  # by each case's P(w | h)
    for run, words in reversed(batch.orders):
        slopes[run] = passed_down[words]
        passed_down[words] *= left[run]

    gradient = []
    for source, (hidden, outputs) in enumerate(layers):
        alone = shares[source] + lefts[source] * lower
        np.multiply(masses[source], -alone, out=outputs[:-1])
        outputs[:PARTS] += own[source]
        outputs[PARTS] += masses[source][-1] * lower
        outputs[-1] = (alone - (share + left * lower)) * totals[source]
        outputs *= slopes * lambdas[source] / totals[source]
        gradient.append(networks[source].slopes(batch.cases[source].features, hidden, outputs))
    value = np.sum(batch.weights * np.log(probabilities), dtype=np.float64)
    return float(value), gradient, lambdas.sum(axis=1, dtype=np.float64)


def _by_view(networks: Sequence[Network], batches: Sequence[Batch]) -> tuple[Doubles, Doubles, Doubles]:
    """Return `likelihood` summed for each view, with each source's gradient as one row."""
    values, lambdas = np.zeros(len(VIEWS)), np.zeros(len(networks))
    gradients = np.zeros((len(VIEWS), len(networks), networks[0].first.size + networks[0].second.size))
    results = imap(partial(likelihood, networks), swept(batches))
    for batch, (value, gradient, more) in zip(batches, results, strict=True):
        values[batch.view] += value
        gradients[batch.view] += [np.append(*slopes) for slopes in gradient]
        lambdas += more
    return values, gradients, lambdas


def _words(batches: Sequence[Batch]) -> float:
    return sum(float(batch.weights.sum()) for batch in batches if batch.view != WITH_COPIES) or 1.0


def compared(
    networks: Sequence[Network], baseline: Sequence[Network], batches: Sequence[Batch]
) -> tuple[float, list[float]]:
    """Return by what share the perplexity is below a baseline's in the worse view, and each average λ."""
    values, _, lambdas = _by_view(networks, batches)
    gains = (values - _by_view(baseline, batches)[0]) / _words(batches)
    return -math.expm1(-gains[EITHER] - gains[ALONE:].min()), (lambdas / (lambdas.sum() or 1)).tolist()


class Objective:
    """What L-BFGS minimises: the loss on held-out words, under a Gaussian prior around `start`.

    A point has a standard normal prior, and 0 is `start`.
    """

    def __init__(self, start: Sequence[Network], batches: Sequence[Batch]) -> None:
        self._batches, self._words = batches, _words(batches)
        self._whitenings = [_whitening(it) for it in zip(*(batch.cases for batch in batches), strict=True)]
        self._start = list(map(_with_hidden_units, start, self._whitenings))
        self._before = _by_view(self._start, batches)[0]
        self.size = sum(first.size + second.size for first, second in start)

    def networks(self, point: Doubles) -> list[Network]:
        """Return the functions at a point."""
        steps = self._scaled(point, self._whitenings)
        return [Network(*map(np.add, *pair)) for pair in zip(self._start, steps, strict=True)]

    def __call__(self, point: Doubles) -> tuple[float, Doubles]:
        """Return the loss for each word at a point, and its gradient."""
        values, gradients, _ = _by_view(self.networks(point), self._batches)
        gains = (values - self._before) / self._words
        worse = -_SOFTNESS * np.logaddexp(*-gains[ALONE:] / _SOFTNESS)
        shares = np.append(1, np.exp((worse - gains[ALONE:]) / _SOFTNESS))
        slopes = self._scaled(
            (shares[:, None, None] * gradients).sum(axis=0), [it.T for it in self._whitenings]
        )
        gradient = point - np.concatenate([np.append(*it) for it in slopes])
        return np.square(point).sum() / 2 / self._words - gains[EITHER] - worse, gradient / self._words

    def _scaled(self, values: Doubles, matrices: Sequence[Doubles]) -> Iterator[Network]:
        for row, matrix in zip(values.reshape(len(matrices), -1), matrices, strict=True):
            first, second = np.split(row, [len(_PRIORS) * len(matrix)])
            yield Network(
                _PRIORS * first.reshape(-1, len(matrix)) @ matrix,
                _PRIORS[_HIDDEN:] * second.reshape(-1, _HIDDEN),
            )


def fitted(start: Sequence[Network], batches: Sequence[Batch]) -> list[Network]:
    """Return the functions that minimise `Objective`."""
    loss = Objective(start, batches)
    options = {"maxiter": _MOST_STEPS, "maxcor": 30, "ftol": _SETTLED, "gtol": 0}
    return loss.networks(
        optimize.minimize(loss, np.zeros(loss.size), jac=True, method="L-BFGS-B", options=options).x
    )


def _whitening(cases: Sequence[Cases]) -> Doubles:
    """Return the matrix that makes features uncorrelated and of one size, as L-BFGS and the prior need."""
    features = [it.features for it in cases]
    moments = sum(_outer(it, it) for it in swept(features)) / max(sum(it.shape[1] for it in features), 1)
    return np.linalg.inv(np.linalg.cholesky(moments + _RIDGE * np.eye(len(features[0]))))


def _with_hidden_units(network: Network, whitening: Doubles) -> Network:
    """Give a neutral function hidden units that differ. Nothing reads them yet, so it stays neutral."""
    if network.first.any():
        return network
    size = len(whitening)
    spread = np.sin(np.square(np.arange(1, _HIDDEN * size + 1))).reshape(_HIDDEN, size) * np.sqrt(2 / size)
    return network._replace(first=np.vstack([spread @ whitening, network.first[_HIDDEN:]]))
