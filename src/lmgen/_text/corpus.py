"""Corpora, one sentence to a line."""

from __future__ import annotations

import errno
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from itertools import chain
from typing import Any, TypeAlias

from lmgen._text import native
from lmgen._text.fields import Chunk
from lmgen._text.lines import read_chunks
from lmgen._text.recognition import begins_arpa
from lmgen._text.sentences import Sentence, chunks_of, spaced
from lmgen._text.streams import File, is_file, reading
from lmgen._text.vocabulary import Vocabulary
from lmgen.errors import ArgumentTypeError, FileError, FormatError, MissingFileError, quote, warn

Corpus: TypeAlias = File | Iterable[os.PathLike[str]] | Iterable[Sentence]
"""A path, an open file, a list of `Path`s, or any iterable of sentences."""

names_a_file = os.path.isfile  # unlike `Path.is_file`, it takes any text without raising


def read_corpus(corpus: Corpus, vocabulary: Vocabulary, encoding: str | None) -> Iterator[Chunk]:
    """Yield a corpus one sentence to a line, with whitespace between the tokens that `vocabulary` counts."""
    are_files, items = files_or_sentences(corpus)
    if not are_files:
        yield from chunks_of(items, vocabulary)
        return
    for file in items:
        try:
            yield from (spaced(chunk, vocabulary) for chunk in _read_file(file, encoding))
        except FileError as error:
            if isinstance(file, str) and " " in file and error.errno in (errno.ENOENT, errno.ENAMETOOLONG):
                hint = "a str is taken as a path, so put a sentence in a list"
                raise MissingFileError(f"there is no file {quote(file)}; {hint}") from None
            raise


def files_or_sentences(corpus: Corpus) -> tuple[bool, Iterable[Any]]:
    """Say whether a corpus is made of files, and return those or else its sentences."""
    if is_file(corpus):
        return True, [corpus]
    has_values = isinstance(corpus, Mapping) and any(value is not None for value in corpus.values())
    if has_values or hasattr(corpus, "columns"):
        raise ArgumentTypeError(
            f"a {type(corpus).__name__} would be read as its keys; pass its values, or its column of text"
        )
    if hasattr(corpus, "counts_of_counts"):
        raise ArgumentTypeError("expected a corpus, not counts; to make a model of them, use estimate")
    if isinstance(corpus, bytes) or not isinstance(corpus, Iterable):
        raise ArgumentTypeError(
            "a corpus is a path, an open file, a list of Paths or an iterable of sentences, not a "
            + type(corpus).__name__
        )
    items: Iterator[Any] = iter(corpus)
    first = next(items, "")
    if isinstance(first, str) and re.fullmatch(r"\S{1,200}\.\w+", first) and names_a_file(first):
        warn(f"{quote(first)} is read as a sentence; to read files, give a list of pathlib.Path")
    return not isinstance(first, str) and is_file(first), chain([first], items)


def _read_file(file: File, encoding: str | None) -> Iterator[Chunk]:
    is_model = "{} is a model, not text; open it with load, and combine it with another with mix"
    with reading(file) as source:
        if native.is_native(source):
            raise FormatError(is_model.format(source.name))
        for chunk in read_chunks(source, encoding):
            if chunk.first_line == 1 and begins_arpa(chunk):
                raise FormatError(is_model.format(source.name))
            yield chunk


def read_sentences(corpus: Corpus, *, encoding: str | None = None) -> Iterator[str]:
    """Yield the sentences of a corpus as `count` reads them, so that they can be split or filtered first.

    Files may be compressed and in any encoding that `count` takes. Blank sentences are skipped.
    """
    for chunk in read_corpus(corpus, Vocabulary(), encoding):
        yield from (b" ".join(words).decode() for words in map(bytes.split, chunk.data.split(b"\n")) if words)
