"""Telling what a file is from its first bytes."""

from __future__ import annotations

import re

from lmgen._text.fields import Chunk


def begins_arpa(chunk: Chunk) -> bool:
    """Say whether the first chunk of a text holds an ARPA header."""
    return b"\\data\\" in chunk.data and bool(re.search(rb"(?m)^\s*\\data\\\s+ngram\s+1\s*=", chunk.data))
