"""The one place where the bytes of a text file become lines of UTF-8."""

from __future__ import annotations

import codecs
import re
from collections.abc import Iterator

import numpy as np

from lmgen._base import limits
from lmgen._base.progress import progress
from lmgen._text.fields import Chunk
from lmgen._text.streams import File, Source, reading
from lmgen.errors import ArgumentError, FormatError, LimitError, option

CHUNK_BYTES = 1 << 21

_MOST_RETURNS = 8  # before one LF

_MARKS = (
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_lines(file: File, encoding: str | None = None) -> Iterator[tuple[int, str]]:
    """Yield the number and the text of each line that is not blank, without the whitespace around it."""
    with reading(file) as source:
        for chunk in read_chunks(source, encoding):
            for number, line in enumerate(chunk.data.split(b"\n"), chunk.first_line):
                if line := line.strip():
                    yield number, line.decode()


def opening(source: Source, encoding: str | None = None) -> str:
    """Return the first few thousand characters of a text, with LF for line ends, without consuming them.

    The last line may be cut short. Bytes that do not decode are left for the reader to refuse.
    """
    try:
        text = codecs.getincrementaldecoder(codec_of(source, encoding))("replace").decode(source.head)
    except UnicodeError:
        return ""
    return re.sub(r"\r{1,8}\n|\r", "\n", text.lstrip("\ufeff"))


def shielded(lines: bytes) -> bytes:
    """Put a space before each line that begins with U+FEFF, which would be read as a byte-order mark."""
    return re.sub(b"(?m)^(?=" + codecs.BOM_UTF8 + b")", b" ", lines) if codecs.BOM_UTF8 in lines else lines


def read_chunks(source: Source, encoding: str | None = None, size: int = 1 << 30) -> Iterator[Chunk]:
    """Yield a text as chunks of whole lines, each line ending in LF. A text with nothing in it is an error.

    A byte-order mark decides the encoding; without one it is `encoding`, by default UTF-8. `size` asks
    for smaller chunks than usual.
    """
    line, is_blank = 1, True
    pending: list[bytes] = []
    try:
        for data in _with_newlines(_as_utf8(source, encoding, min(size, CHUNK_BYTES))):
            cut = data.rfind(b"\n") + 1
            if sum(map(len, pending)) + (data.find(b"\n") if cut else len(data)) > limits.MAX_LINE_BYTES:
                raise LimitError(
                    f"{source.name}, line {line}: the line is past the limit of {limits.MAX_LINE_BYTES:,} "
                    "bytes; break it into shorter lines"
                )
            if b"\0" in data:
                raise Chunk(b"", source.name, line).error(
                    data.count(b"\n", 0, data.index(b"\0")),
                    "it holds a NUL byte, so this is not a text file, "
                    f"or it needs {option('encoding')} to be read",
                )
            if not cut:
                pending.append(data)
                continue
            chunk = _checked(Chunk(b"".join([*pending, memoryview(data)[:cut]]), source.name, line))
            pending = [data[cut:]]
            line += int(np.count_nonzero(np.frombuffer(chunk.data, np.uint8) == ord("\n")))
            is_blank = is_blank and chunk.data.isspace()
            yield chunk
    except UnicodeError as error:
        raise FormatError(
            f"{source.name}, line {line}: the text cannot be decoded ({error}); it is truncated, or needs "
            f"another {option('encoding')}"
        ) from None
    if is_blank:
        raise FormatError(f"{source.name} is empty")


def _checked(chunk: Chunk) -> Chunk:
    """Check that a chunk is UTF-8, and drop the byte-order marks that begin it or the files joined in it."""
    if chunk.data.isascii():
        return chunk
    try:
        chunk.data.decode()
    except UnicodeDecodeError as error:
        raise chunk.error(
            chunk.data.count(b"\n", 0, error.start),
            f"byte 0x{chunk.data[error.start]:02x} is not UTF-8; name the file's encoding, such as "
            f"{option('encoding', 'latin-1')} or {option('encoding', 'cp1252')}",
        ) from None
    data = chunk.data.removeprefix(codecs.BOM_UTF8).replace(b"\n" + codecs.BOM_UTF8, b"\n")
    return Chunk(data, chunk.source, chunk.first_line)


def _with_newlines(pieces: Iterator[bytes]) -> Iterator[bytes]:
    """Turn CRLF and CR into LF, and end the last line. CRLF that was converted twice is one line end too."""
    last, held = b"\n", b""
    for piece in pieces:
        data = held + piece
        if b"\r" in data:
            held = data[len(data.rstrip(b"\r")) :][-_MOST_RETURNS:]  # an LF may follow in the next piece
            data = data[: len(data) - len(held)]
            for _ in range(_MOST_RETURNS):
                if len(data) == len(data := data.replace(b"\r\n", b"\n")):
                    break
            data = data.replace(b"\r", b"\n")
        last = data[-1:] or last
        yield data
    if held or last != b"\n":
        yield b"\n" * max(len(held), 1)


def _as_utf8(source: Source, encoding: str | None, size: int) -> Iterator[bytes]:
    codec = codec_of(source, encoding)
    decoder = None if codec == "utf-8" else codecs.getincrementaldecoder(codec)()
    with progress(source.name, total=source.size(), unit="B") as advance:
        while data := source.read(size):
            advance(len(data))
            if decoder is None:
                yield data
                continue
            state = decoder.getstate()
            try:
                yield decoder.decode(data).encode()
            except UnicodeDecodeError as error:
                # Hand on the text before the fault, so that the error names the right line.
                decoder.setstate(state)
                yield decoder.decode(data[: max(len(data) - len(error.object) + error.start, 0)]).encode()
                raise
    if decoder is not None:
        yield decoder.decode(b"", final=True).encode()


def codec_of(source: Source, encoding: str | None) -> str:
    """Return the name of the codec that decodes an input."""
    if encoding is not None:
        try:
            b"    ".decode(encoding, "ignore")
        except (LookupError, TypeError, ValueError):
            raise ArgumentError(f"encoding {encoding!r} is not a text encoding that Python knows") from None
    if source.is_decoded:
        return "utf-8"
    for mark, codec in _MARKS:
        if source.head.startswith(mark):
            return codec
    if encoding is not None:
        return codecs.lookup(encoding).name
    # UTF-16 without a mark shows itself, in text that is mostly Latin, by a zero in every other byte.
    even, odd = (source.head[side::2].count(0) for side in (0, 1))
    if min(even, odd) == 0 and max(even, odd) > len(source.head) // 4:
        return "utf-16-le" if odd else "utf-16-be"
    return "utf-8"
