"""The documented limits of the grammar tools. Code reads them as attributes, so tests can narrow them."""

from __future__ import annotations

from lmgen.errors import LimitError, check_whole, option

DEFAULT_MAX_ARCS = 20_000_000
MAX_ARCS = (1 << 31) - 2  # states are numbered with int32
MAX_SUFFIX_TOKENS = (1 << 27) - 1  # a state's number of arcs has 27 bits
MAX_MATCHES = 1 << 26
MAX_STACKS = 1 << 20
MAX_RULES = 5_000_000  # of a transducer, in which they can be exponentially many
MAX_CYCLE = 2_000  # the paths around a cycle are summed in a square matrix


def arc_limit(max_arcs: int | None) -> int:
    """Return the most arcs that a result may have, given the caller's `max_arcs`."""
    if max_arcs is None:
        return DEFAULT_MAX_ARCS
    check_whole("max_arcs", max_arcs, least=1)
    return min(int(max_arcs), MAX_ARCS)


def too_many_arcs(what: str, arcs: int | None, limit: int, remedy: str) -> LimitError:
    """Return the error for a result of `arcs` arcs, or of an unknown number that is past the limit."""
    if arcs is None:
        size = "a number of arcs"
    else:
        size = f"{arcs:,} arcs," if arcs < 10**18 else f"over 10^{(arcs.bit_length() - 1) * 3 // 10} arcs,"
    return LimitError(
        f"{what} would have {size} past the limit of {limit:,}; {remedy}, or raise {option('max_arcs')}"
    )
