"""Corpora of any kind, as chunks of lines with whitespace between their tokens."""

from __future__ import annotations

import errno
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any, NamedTuple, TypeAlias, Unpack

import numpy as np

from lmgen._text.corpora.delimited import read_delimited
from lmgen._text.corpora.inputs import Row, files_or_sentences, names_a_file
from lmgen._text.corpora.objects import read_arrow, read_json, read_json_lines, read_parquet
from lmgen._text.corpora.options import (
    Corpus,
    CorpusOptions,
    Described,
    Reading,
    described,
    takes_corpora,
)
from lmgen._text.corpora.records import Lines, Picker, is_missing, weights_of
from lmgen._text.corpora.transcripts import (
    FESTIVAL,
    KALDI,
    SPHINX,
    STM,
    read_subtitles,
    read_transcripts,
    weighed,
)
from lmgen._text.lines import read_chunks
from lmgen._text.normalizing import normalizer
from lmgen._text.recognition import begins_arpa, corpus_format
from lmgen._text.sentences import BATCH, chunks_of, line_of, spaced
from lmgen._text.streams import File, Source, reading
from lmgen._text.tables import TOTAL
from lmgen._text.vocabulary import Vocabulary
from lmgen.errors import (
    ArgumentError,
    FileError,
    FormatError,
    MissingFileError,
    check_choice,
    quote,
    warn,
)

__all__ = ["FORMATS", "Corpus", "CorpusOptions", "names_a_file", "read_corpus", "takes_corpora"]


_MOST_REPEATS = 1 << 16  # lines in a chunk


def _read_text(source: Source, encoding: str | None, how: Reading, **facts: bool) -> Iterator[Lines]:
    for chunk in read_chunks(source, encoding):
        if how.format is None and chunk.first_line == 1 and begins_arpa(chunk):
            raise FormatError(f"{source.name} is a model, not text; open it with load, and combine it by mix")
        yield Lines.of(chunk, originals=partial(_as_records, chunk.data), **facts)


def _as_records(data: bytes) -> Iterator[dict[str, str]]:
    return ({"text": line} for line in data.decode().split("\n")[:-1])


class Format(NamedTuple):
    """A format of corpora. One that `is_by_line` can be read from the start of any line."""

    read: Callable[[Source, str | None, Reading], Iterator[Lines]]
    has_columns: bool = False
    is_by_line: bool = False


FORMATS = {
    "text": Format(_read_text, is_by_line=True),
    "jsonl": Format(read_json_lines, has_columns=True, is_by_line=True),
    "json": Format(read_json, has_columns=True),
    **dict.fromkeys(("csv", "tsv"), Format(read_delimited, has_columns=True)),
    "parquet": Format(read_parquet, has_columns=True),
    "arrow": Format(read_arrow, has_columns=True),
    "kaldi": Format(partial(read_transcripts, KALDI, "utt-001 call home"), is_by_line=True),
    "sphinx": Format(partial(read_transcripts, SPHINX, "<s> call home </s> (utt-001)"), is_by_line=True),
    "festival": Format(partial(read_transcripts, FESTIVAL, '( utt-001 "call home" )'), is_by_line=True),
    "stm": Format(partial(read_transcripts, STM, "talk 1 speaker 0.5 2.0 call home"), is_by_line=True),
    **dict.fromkeys(("subtitles", "srt", "vtt"), Format(read_subtitles)),
    "tokens": Format(partial(_read_text, is_cut=True), is_by_line=True),
    "numbers": Format(partial(_read_text, is_cut=True, are_numbers=True), is_by_line=True),
}


def read_corpus(corpus: Corpus | Described, vocabulary: Vocabulary, encoding: str | None) -> Iterator[Lines]:
    """Yield a corpus one sentence to a line, with whitespace between the tokens that `vocabulary` counts.

    A sentence that has a weight comes that many times.
    """
    for lines in read_records(corpus, vocabulary, encoding):
        if lines.weights is None:
            yield lines
            continue
        weights = lines.by_line(lines.weights)
        if len(parts := np.flatnonzero(weights % 1)):
            raise lines.error(
                int(parts[0]),
                f"the weight {weights[parts[0]]:g} is not a whole number, and this call repeats each "
                "sentence that many times; scale the weights and round them",
            )
        ends = np.cumsum(weights)
        for start in range(0, int(ends[-1]), _MOST_REPEATS):
            yield lines.chosen(
                np.searchsorted(ends, np.arange(start, min(start + _MOST_REPEATS, ends[-1])), "right")
            )


def read_records(
    corpus: Corpus | Described, vocabulary: Vocabulary, encoding: str | None, are_documents: bool = False
) -> Iterator[Lines]:
    """Yield a corpus as `read_corpus` does, but each record once, with any weights left to the caller.

    A string in memory is one sentence whatever it holds, unless the records `are_documents`.
    """
    given = described(corpus)
    how = given.reading
    if how.format is not None:
        check_choice("format", how.format, FORMATS)
    normalize = normalizer_for(how, vocabulary)
    are_files, items = files_or_sentences(given)
    chunks: Iterable[Lines]
    if are_files:
        doubted: list[str] = []
        parts = (lines for file in items for lines in _read_file(file, encoding, given, doubted))
        chunks = (_cut(lines, vocabulary, how, normalize) for lines in parts)
    else:
        if are_documents:
            items = (Row(text=it) if isinstance(it, str) or is_missing(it) else it for it in items)
        chunks = _read_memory(items, vocabulary, given, normalize)
    yield from _with_weights(chunks, how.weights) if how.lists_weights else chunks


def _read_file(file: File, encoding: str | None, given: Described, doubted: list[str]) -> Iterator[Lines]:
    how, layout = given.reading, None
    total, last = 0.0, None
    try:
        with reading(file) as source:
            name = corpus_format(source, encoding, how, doubted, is_held_out=given.is_held_out)
            is_asked = how.weight_column is not None or (how.column is not None and not given.is_held_out)
            if is_asked and not FORMATS[name].has_columns:
                raise ArgumentError(f"{source.name} is read as {name}, which has no columns to name")
            for lines in FORMATS[name].read(source, encoding, how):
                if how.weights is True and lines.weights is None:
                    lines, layout = weighed(lines, layout)
                if lines.weights is not None and lines.weights.any():
                    total, last = total + lines.weights.sum(), lines
                yield lines
            if last is not None:
                _report_total(last, total)
    except FileError as error:
        if isinstance(file, str) and " " in file and error.errno in (errno.ENOENT, errno.ENAMETOOLONG):
            hint = "a str is taken as a path, so put a sentence in a list"
            raise MissingFileError(f"there is no file {quote(file)}; {hint}") from None
        raise


def _report_total(last: Lines, total: float) -> None:
    """Warn if a file ends with a spreadsheet's sum. Rows are streamed, so it is too late to drop it."""
    assert last.weights is not None
    text = last.data.rstrip().rpartition(b"\n")[2].decode().strip()
    if TOTAL.fullmatch(text) and np.isclose(2 * last.weights[last.weights > 0][-1], total):
        warn(f"{last.source} ends with {quote(text)}, which is read as a sentence; remove it if it is a sum")


Normalize: TypeAlias = Callable[[str], str] | None


def _read_memory(
    items: Iterable[Any], vocabulary: Vocabulary, given: Described, normalize: Normalize
) -> Iterator[Lines]:
    how, remaining, first = given.reading, iter(items), 1
    pick = None
    while batch := list(islice(remaining, BATCH)):
        if isinstance(batch[0], Mapping):
            found = Reading(weights=len(batch[0]) > 1) if isinstance(batch[0], Row) else how
            pick = pick or Picker(found)
            place = Lines(b"", "the corpus", first, "record", originals=batch.__iter__)
            yield _cut(pick(place, batch), vocabulary, how, normalize)
        elif how.weights is True or how.weight_column is not None:
            raise ArgumentError("lists of tokens hold no weights; pass a list of them as weights")
        else:
            if normalize:
                batch = [_normalized(sentence, normalize, vocabulary) for sentence in batch]
            yield from map(Lines.of, chunks_of(batch, vocabulary, how.markers, first))
        first += len(batch)


def _normalized(sentence: Any, normalize: Callable[[str], str], vocabulary: Vocabulary) -> Any:
    if isinstance(sentence, list | tuple | np.ndarray) and not vocabulary.tokenizer:
        return [normalize(word) if isinstance(word, str) else word for word in sentence]
    return normalize(sentence) if isinstance(sentence, str) else sentence


def normalizer_for(how: Reading, vocabulary: Vocabulary) -> Normalize:
    """Return what puts text in the caller's case and form. Tags, such as `<s>` and `<City>`, keep theirs.

    With a `case`, the markers and the unknown word may be in capitals, as in upper-case transcripts.
    """
    if how.case is None and how.unicode_form is None:
        return None
    normalize, unk = normalizer(how.case, how.unicode_form, how.locale), vocabulary.unk
    tags = re.compile(rf"(?a)(</?[sS]>|(?<!\S)(?:<[^\s<>]+>|{re.escape(unk)})(?!\S))")
    own = {tag.lower(): tag for tag in ("<s>", "</s>", unk) if how.case}

    def around_tags(text: str) -> str:
        parts = tags.split(text) if "<" in text or unk in text else [text]
        parts[::2] = map(normalize, parts[::2])
        parts[1::2] = (own.get(tag.lower(), tag) for tag in parts[1::2])
        return "".join(parts)

    return around_tags


def _cut(lines: Lines, vocabulary: Vocabulary, how: Reading, normalize: Normalize) -> Lines:
    """Normalise lines, and put whitespace between their tokens."""
    if lines.are_numbers:
        if bad := re.search(rb"[^\d\s]", lines.data):
            raise lines.error(lines.data.count(b"\n", 0, bad.start()), "it holds more than token numbers")
        sentences = enumerate([*map(int, line.split())] for line in lines.split())
        return replace(lines, data=b"".join(line_of(lines, *it, vocabulary, how.markers) for it in sentences))
    if normalize and not (lines.is_cut and vocabulary.tokenizer):
        lines = replace(lines, data=normalize(lines.data.decode()).encode())
    return spaced(lines, Vocabulary(unk=vocabulary.unk) if lines.is_cut else vocabulary, how.markers)


def _with_weights(chunks: Iterable[Lines], weights: Any) -> Iterator[Lines]:
    remaining, total = iter(weights), 0
    for lines in chunks:
        size = lines.data.count(b"\n") if lines.sizes is None else len(lines.sizes)
        own = list(islice(remaining, size))
        if len(own) < size:
            raise ArgumentError(
                f"there are {total + len(own):,} weights, and more sentences; give one for each"
            )
        yield replace(lines, weights=weights_of(Lines(b"", "the weights", total + 1, "number"), own))
        total += size
    if list(islice(remaining, 1)):
        raise ArgumentError(f"there are {total:,} sentences, and more weights; give one for each")


@takes_corpora("corpus")
def read_sentences(
    corpus: Corpus, *, encoding: str | None = None, **_: Unpack[CorpusOptions]
) -> Iterator[str]:
    """Yield the sentences of a corpus as `count` reads them, so that they can be split or filtered first.

    Every call that takes a corpus takes these options. Blank sentences are skipped.

    Args:
        corpus: A path, an open file, a list of `Path`s, a data frame, or any iterable of sentences or dicts.
        encoding: The encoding of files that have no byte-order mark. By default, UTF-8.
        format: `"text"`, `"jsonl"`, `"json"`, `"csv"`, `"tsv"`, `"parquet"`, `"arrow"`, `"kaldi"`,
            `"sphinx"`, `"festival"`, `"stm"` or `"subtitles"`; `"tokens"` or `"numbers"` if it comes cut.
            By default the content tells it. A file that only seems to hold ids is plain text, with a warning.
        column: The column or field of the text: a name, or a number from 0. By default, the one called `text`
            or `sentence`. Dots lead into nested JSON, as in `"translation.en"`.
        weights: How many times each sentence counts: a list with a number for each, or the column that has
            them. `True` finds them, as in `3<tab>call home` or in a column called `count` or `weight`.
        case: `"lower"`, `"upper"` or `"fold"`. Tags such as `<s>` and `<City>` are left alone.
        unicode_form: `"NFC"`, `"NFD"`, `"NFKC"` or `"NFKD"`.
        locale: The language for `case`. With `"tr"` or `"az"`, I pairs with ı, and İ with i.
        markers: `"unk"` reads `<s>` or `</s>` in mid-sentence as an unknown word. By default it is an error.
    """
    for chunk in read_corpus(corpus, Vocabulary(), encoding):
        yield from (b" ".join(words).decode() for words in map(bytes.split, chunk.split()) if words)
