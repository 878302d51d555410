"""Transcripts: lines that carry an utterance's id or a weight, and subtitles."""

from __future__ import annotations

import html
import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

from lmgen._base.parallel import batches
from lmgen._text.corpora.delimited import NUMBER
from lmgen._text.corpora.options import Reading
from lmgen._text.corpora.records import Lines, lines_of, weights_of
from lmgen._text.lines import CHUNK_BYTES, opening, read_chunks
from lmgen._text.streams import Source
from lmgen.errors import FormatError, option, quote, warn

_TIME = r"(\d+:)?\d\d?:\d\d[,.:]\d+"
CUE_TIMES = re.compile(rf"[ \t]*{_TIME}([ \t]*-+>[ \t]*{_TIME}.*|,{_TIME}[ \t]*$)", re.MULTILINE)

KALDI = re.compile(r"(?a)\s*(?P<id>\S+)\s*(?P<text>.*)")
SPHINX = re.compile(r"(?a)(?P<text>.*)\((?P<id>[^\s()]+)( +-?\d+)?\)\s*")
FESTIVAL = re.compile(r'(?a)\s*\(\s*(?P<id>\S+)\s+"(?P<text>.*)"\s*\)\s*')
STM = re.compile(r"(?a)\s*(?P<id>\S+\s+\S+\s+\S+\s+[\d.]+\s+[\d.]+)(\s+<[^>\s]*,[^>\s]*>)?\s*(?P<text>.*)")

_VARIANT = re.compile(r"(?<=\S)\(\d+\)(?!\S)|^\s*<s>|</s>\s*$")  # and the markers
_UNSCORED = re.compile(r"(?i)\s*ignore_time_segment_in_scoring\s*")
_STYLE = re.compile(r"</?(?:[biuv]|c|font|lang|ruby|rt|span)(?:[ .][^<>]*)?>|<[\d:.]+>|\{\\[^{}]*\}", re.I)
_WEIGHTED = [
    re.compile(rb" *(?P<weight>\S+) *(\t(?P<text>.*))?"),
    re.compile(rb"(?P<text>.*)\t *(?P<weight>\S+)\s*"),
    re.compile(rb"\s*(?P<weight>\S+)(\s(?P<text>.*))?"),
    re.compile(rb"(?P<text>.*)\s(?P<weight>\S+)\s*"),
]
"""Where a weight may stand: first or last, beside a tab or else a space. The first best fit wins."""


def read_transcripts(
    layout: re.Pattern[str], example: str, source: Source, encoding: str | None, reading: Reading
) -> Iterator[Lines]:
    """Read lines that match a layout, which has the groups `id` and `text`."""
    for chunk in read_chunks(source, encoding):
        matches, origins = [], []
        for line, text in enumerate(chunk.data.decode().split("\n")):
            if not text.strip() or text.startswith(";;"):
                continue
            if (match := layout.fullmatch(text)) is None:
                raise chunk.error(line, f"{quote(text)} is not a line such as {example!r}")
            matches.append(match)
            origins.append(chunk.first_line + line)
        if chunk.first_line == 1 and len({match["id"] for match in matches}) < 0.8 * len(matches):
            warn(
                f"{source.name} repeats many of its ids, such as {quote(matches[0]['id'])}; is it plain text?"
            )
        texts = [match["text"] for match in matches]
        if layout is not KALDI:  # Sphinx and TED-LIUM number the pronunciations of a word: "the(2)"
            texts = ["" if _UNSCORED.fullmatch(text) else _VARIANT.sub("", text) for text in texts]
        if layout is FESTIVAL:
            texts = [text.replace('\\"', '"') for text in texts]
        if matches:
            originals = map(re.Match.groupdict, matches).__iter__
            yield lines_of(Lines.of(chunk, origins=origins, originals=originals), texts)


def weighed(lines: Lines, layout: re.Pattern[bytes] | None) -> tuple[Lines, re.Pattern[bytes] | None]:
    """Take its weight off each line. The first lines of a file decide the `layout`, which is returned."""
    texts = lines.split()
    if lines.sizes is not None:
        raise FormatError(f"{lines.source} has no column of weights; leave out {option('weights', True)}")
    if layout is None and (sample := list(filter(bytes.strip, texts[:100]))):

        def fit(layout: re.Pattern[bytes]) -> int:
            matches = filter(None, map(layout.fullmatch, sample))
            return sum(bool(re.fullmatch(NUMBER.encode(), match["weight"])) for match in matches)

        layout = max(_WEIGHTED, key=fit)
    words, weights = [], []
    for line, text in enumerate(texts):
        match = layout and (layout.fullmatch(text) if text.strip() else None)
        if not match and text.strip():
            raise lines.error(
                line, f"{quote(text)} has no weight; put a number and a tab before each sentence"
            )
        words.append(match["text"] or b"" if match else b"")
        weights.append(match["weight"] if match else 0)
    return replace(lines, data=b"\n".join([*words, b""]), weights=weights_of(lines, weights)), layout


def read_subtitles(source: Source, encoding: str | None, reading: Reading) -> Iterator[Lines]:
    """Read SRT, WebVTT or SBV subtitles: a sentence for each cue, or for each speaker in it."""
    cues = ((cue, 64 + len(cue[1])) for cue in _cues(source, encoding))
    for batch in batches(cues, CHUNK_BYTES):
        if not batch:
            raise FormatError(f"{source.name} holds no subtitles, since no line gives the times of one")
        origins, texts = zip(*batch, strict=True)
        originals = ({"text": text.strip()} for text in texts).__iter__
        yield lines_of(Lines(b"", source.name, origins=origins, originals=originals), texts)


def _cues(source: Source, encoding: str | None) -> Iterator[tuple[int, str]]:
    lines = chain.from_iterable(
        chunk.data.decode().split("\n")[:-1] for chunk in read_chunks(source, encoding)
    )
    rolls = "<c>" in opening(source, encoding)  # automatic captions show each line again above the next
    start, last = 0, ""  # the line of the cue that is open, if any
    shown: list[str] = []
    for number, line in enumerate(chain(lines, [""]), 1):
        is_times = bool(CUE_TIMES.match(line))
        if start and (is_times or not line):
            if (
                is_times and shown and shown[-1].isdecimal()
            ):  # the next cue's number, with no blank line before
                shown.pop()
            yield start, "".join(f"\n{it[1:]}" if re.match("[-–] ?[^-\\d]", it) else f" {it}" for it in shown)
            start, shown = 0, []
        if is_times:
            start = number
        elif start and (text := html.unescape(_STYLE.sub("", line)).replace("\xa0", " ").strip()):
            shown += [] if rolls and text == last else [text]
            last = text
