"""The documented limits. Code reads them as attributes of this module, so that tests can narrow them."""

from __future__ import annotations

from lmgen.errors import LimitError, check_whole

MAX_ORDER = 64
MAX_LINE_BYTES = 1 << 28
MAX_WORDS = 1 << 30
MAX_VOCABULARY_BYTES = (1 << 31) - (1 << 10)  # its text is cut into fields at int32 offsets
MAX_NGRAMS = (1 << 31) - 2  # nodes are numbered with int32
MAX_LABEL = (1 << 31) - 1
MAX_COUNT = 1e200  # so that no sum of counts overflows


def check_order(order: int) -> None:
    """Raise unless `order` is an n-gram order that lmgen supports."""
    check_whole("order", order, least=1)
    if order > MAX_ORDER:
        raise LimitError(f"order {order} is past the limit of {MAX_ORDER}")


def check_words(words: int) -> None:
    """Raise if a vocabulary of this size cannot be numbered."""
    if words > MAX_WORDS:
        raise LimitError(f"a vocabulary of {words:,} words is past the limit of {MAX_WORDS:,}")


def check_spellings(size: int) -> None:
    """Raise if the words of a vocabulary, with a newline after each, take too many bytes."""
    if size > MAX_VOCABULARY_BYTES:
        raise LimitError(
            f"the distinct words take {size:,} bytes, which is past the limit of {MAX_VOCABULARY_BYTES:,}"
        )


def check_ngrams(ngrams: int) -> None:
    """Raise if this many n-grams, of all orders together, cannot be numbered."""
    if ngrams > MAX_NGRAMS:
        raise LimitError(
            f"{ngrams:,} n-grams are past the limit of {MAX_NGRAMS:,} in all; use cut-offs, lower the "
            "order, or write an ARPA file straight from text, with train_arpa or `lmgen train -o lm.arpa`"
        )
