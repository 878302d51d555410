"""A VNSA as a record of a `.lmgen` file."""

from __future__ import annotations

import numpy as np

from lmgen._classes.records import classes_from, classes_record
from lmgen._ngrams.index import ROOT
from lmgen._ngrams.records import index_from, index_record, is_within
from lmgen._text.native import Record, require
from lmgen._text.vocabulary import BOS, EOS
from lmgen._vnsa.classes import ClassVnsa
from lmgen._vnsa.discounts import METHODS
from lmgen._vnsa.model import Vnsa
from lmgen._vnsa.network import Network

_ROUNDING = 1e-6


def vnsa_record(model: Vnsa) -> Record:
    """Return the record of a VNSA."""
    network = model._network
    names = "shares", "backoffs", "stranded", "occurrences", "is_state"
    fields = {"discount": model.discount, "alpha": model.alpha, "beta": model.beta}
    record = Record("vnsa", fields, {name: getattr(network, name) for name in names})
    if isinstance(model, ClassVnsa):
        record = record.nested("classes", classes_record(model.classes))
    return record.nested("index", index_record(network.index))


def vnsa_from(record: Record, *, verify: bool = True) -> Vnsa:
    """Return the VNSA in a record."""
    index = index_from(record.part("index"), verify=verify)
    size = index.history_count
    shares = record.array("shares", np.float64, len(index))
    backoffs, stranded, occurrences = (
        record.array(name, np.float64, size) for name in ("backoffs", "stranded", "occurrences")
    )
    is_state = record.array("is_state", np.bool_, size)
    beta, alpha = float(record.fields["beta"]), record.fields["alpha"]
    alpha = tuple(alpha) if isinstance(alpha, list) else alpha
    alphas = alpha if isinstance(alpha, tuple) else () if alpha is None else (alpha,)
    require(0 <= beta <= 1 and all(0 < value < 1 for value in alphas), "its beta or alpha is out of range")
    require(record.fields["discount"] in list(METHODS), "its discount is unknown")
    network = Network(index, shares, backoffs, stranded, occurrences, is_state, beta)
    if verify:
        _check(network)
    model = Vnsa(network, record.fields["discount"], alpha)
    return ClassVnsa(model, classes_from(record.part("classes"))) if "classes" in record.fields else model


def _check(network: Network) -> None:
    """Raise unless the transitions of each state are a distribution, and lead to states."""
    index, is_state, shares = network.index, network.is_state, network.shares
    columns = shares, network.backoffs, network.stranded
    require(all(is_within(column, 0, 1 + _ROUNDING) for column in columns), "a probability is out of range")
    require(is_within(network.occurrences, 0, np.inf), "a count is negative")
    totals = np.bincount(index.parents(), shares, len(is_state))
    require(
        is_within((totals + network.backoffs)[is_state], 1 - _ROUNDING, 1 + _ROUNDING)
        and is_within(network.stranded - network.stranded_shares(), -_ROUNDING, _ROUNDING)
        and not (shares[ROOT] or shares[index.words == BOS].any() or network.backoffs[ROOT]),
        "the probabilities of a state do not sum to one",
    )
    is_source = is_state[index.parents()] & (shares > 0) & (index.words != EOS)
    is_source[: len(is_state)] |= is_state
    has_start = is_state[ROOT] and (index.order == 1 or is_state[BOS + 1])
    require(has_start and is_state[index.suffixes[is_source]].all(), "a transition leads to no state")
