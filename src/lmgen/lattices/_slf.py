"""HTK's Standard Lattice Format, as HTK, SRILM, PocketSphinx and Kaldi's scripts write it."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from lmgen._base.arrays import Doubles, Ints, Longs, safe_ratio
from lmgen._text.fields import Chunk, Fields, spellings_of
from lmgen.errors import FormatError, option, quote
from lmgen.lattices._lattice import Lattice, lattice_of
from lmgen.lattices._slf_kernels import FROM, LINK, NODE, TO, tabulate
from lmgen.lattices._text import Unparsed, cut

_FIELDS = ("I", "S START", "E END", "J", "a acoustic", "l language", "p", "W WORD", "n ngram", "r", "L")
_ACOUSTIC, _LANGUAGE, _POSTERIOR, _WORD, _NGRAM, _PRONUNCIATION, _SUBLATTICE = range(LINK + 1, len(_FIELDS))
_NAMES = np.array([int.from_bytes(name.encode()) for names in _FIELDS for name in names.split()], np.uint64)
_COLUMNS = np.array([column for column, names in enumerate(_FIELDS) for _ in names.split()], np.int64)

_SHORT_NAMES = {"UTTERANCE": "U", "SUBLAT": "S", "NODES": "N", "LINKS": "L"}
_CLOSERS = ("</s>", "!SENT_END", "!EXIT")
NOT_WORDS = frozenset(["!NULL", "<eps>", "!SENT_START", "!ENTER", *_CLOSERS])

_BEGINNING = re.compile(rb"(\s*+#.*\n)*+\s*+[A-Za-z]\w*=(?!\S*+\s++\d)")  # a Kaldi key may hold "="
_BODY = re.compile(rb"^[ \t]*[IJ]=", re.MULTILINE)
_HEADER_FIELD = re.compile(rb"""#.*|(\w+)=("(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'|\S*)|(\S+)""")
_QUOTED = re.compile(rb"""[\\"]|'$""", re.MULTILINE)
_ONE_WORD = re.compile(r"[^\s\0\ud800-\udfff]+", re.ASCII)
_ESCAPE = re.compile(rb"\\([0-3][0-7][0-7]|.)")


def begins_slf(chunk: Chunk) -> bool:
    """Say whether a text begins as an HTK lattice does."""
    return _BEGINNING.match(chunk.data) is not None


def read_slf(chunks: Iterable[Chunk], name: str, posteriors: bool, encoding: str) -> Iterator[Unparsed]:
    """Yield the lattice of a file, or those of several files that were joined.

    HTK writes each byte outside ASCII as an octal escape, and `encoding` is that of those bytes.
    """
    for count, piece in enumerate(cut(_later_versions(chunks)), 1):
        parse = partial(_parse, piece, name if count == 1 else f"{name}-{count}", posteriors, encoding)
        yield Unparsed(parse, len(piece.data))


def _later_versions(chunks: Iterable[Chunk]) -> Iterator[tuple[Chunk, list[int]]]:
    """Mark each line that begins with `VERSION=` and comes after a lattice's nodes or links."""
    has_body = False
    for chunk in chunks:
        data, places, done = chunk.data, [], 0
        while (found := data.find(b"VERSION=", done)) >= 0:
            line = data.rfind(b"\n", 0, found) + 1
            if not data[line:found].strip() and (has_body or _BODY.search(data, done, line)):
                places.append(line)
            has_body, done = False, found + 1
        has_body = has_body or _BODY.search(data, done) is not None
        yield chunk, places


class _Header:
    """The fields that come before the first node or link."""

    def __init__(self, chunk: Chunk) -> None:
        self.chunk = chunk
        self.fields: dict[str, tuple[int, bytes]] = {}
        for line, text in enumerate(chunk.data.split(b"\n")):
            for name, value, stray in () if text.startswith(b"#") else _HEADER_FIELD.findall(text):
                if stray:
                    raise chunk.error(line, f"expected name=value in the header, not {quote(stray)}")
                self.fields[_SHORT_NAMES.get(name.decode(), name.decode())] = line, value

    def error(self, name: str, message: str) -> FormatError:
        """Return the error for a fault in a field, or in its absence."""
        return self.chunk.error(self.fields[name][0] if name in self.fields else 0, message)

    def number(self, name: str, default: float) -> float:
        """Return the value of a field."""
        if name not in self.fields:
            return default
        try:
            value = float(self.fields[name][1])
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise self.error(name, f"the value {quote(self.fields[name][1])} of {name} is not a number")
        return value

    def costs(self, likelihoods: Doubles, scale: float = 1.0) -> Doubles:
        """Turn likelihoods into scaled costs. They are logarithms to `base`, or plain if that is 0."""
        base = self.number("base", math.e)
        if base < 0 or base == 1:
            raise self.error("base", f"{base:g} cannot be the base of logarithms")
        with np.errstate(all="ignore"):  # a negative probability gives NaN, which the caller refuses
            return -scale * (math.log(base) * likelihoods if base else np.log(likelihoods))


class _Table(NamedTuple):
    """The lines of the nodes, or those of the links."""

    fields: Ints  # the field in each column of each line, or -1
    numbers: Longs  # the values in the columns that name a node
    filled: list[int]  # how many fields each column has


def _parse(chunk: Chunk, name: str, posteriors: bool, encoding: str) -> Lattice:
    split = body.start() if (body := _BODY.search(chunk.data)) else len(chunk.data)
    header = _Header(Chunk(chunk.data[:split], chunk.source, chunk.first_line))
    fields = Fields(
        Chunk(chunk.data[split:], chunk.source, chunk.first_line + header.chunk.data.count(b"\n"))
    )
    nodes, links = _tables(header, fields)
    numbers, sources, targets = nodes.numbers[NODE], links.numbers[FROM], links.numbers[TO]

    word_fields = np.concatenate([nodes.fields[_WORD], links.fields[_WORD]], dtype=np.int64)
    words, labels = _words(fields, word_fields, encoding)
    node_labels = np.full(len(numbers), -1, np.int32)
    node_labels[numbers], labels = labels[: len(numbers)], labels[len(numbers) :]
    if node_labels.min(initial=0) < 0:
        field = nodes.fields[NODE, np.bincount(numbers)[numbers].argmax()]
        raise fields.error(field, f"node {fields[field].decode()} is defined twice; keep one")
    # A node's word belongs to the links that enter it.
    arriving = node_labels[targets] if len(numbers) else labels
    if links.filled[_WORD]:
        arriving = np.where(np.array([word in ("", "!NULL") for word in words])[labels], arriving, labels)
    _inherit_scores(header, nodes, links)
    start = _terminal(header, "start", sources, targets, sources[:0])
    closes = np.array([word in _CLOSERS for word in words])
    end = _terminal(header, "end", targets, sources, targets[closes[arriving]])

    if "U" in header.fields:
        name = _unquoted(header.fields["U"][1]).decode(errors="replace")
    origin = chunk.source if chunk.first_line == 1 else f"{chunk.source}, lattice {quote(name)}"
    arcs = (
        np.concatenate([sources + 1, [0, end + 1]]),
        np.concatenate([targets + 1, [start + 1, -1]]),
        np.concatenate([arriving, [node_labels[start] if len(numbers) else 0, 0]]),
    )
    words = ["" if word in NOT_WORDS else word for word in words]
    has_scores = any(links.filled[column] for column in (_ACOUSTIC, _LANGUAGE, _NGRAM))
    if posteriors or (links.filled[_POSTERIOR] and not has_scores):
        costs = np.append(_from_posteriors(fields, links.fields, sources), [0, 0])
        return lattice_of(name, origin, words, 0, arcs, [costs, np.zeros(len(costs))])
    penalty = header.number("wdpenalty", 0)
    scores, lm_scale = _costs(header, fields, links), header.number("lmscale", 1)
    word_cost = float(header.costs(np.array([penalty]))[0]) if penalty else 0.0
    return lattice_of(name, origin, words, 0, arcs, scores, lm_scale=lm_scale, word_cost=word_cost)


def _tables(header: _Header, fields: Fields) -> tuple[_Table, _Table]:
    """Return the nodes and the links, checked against the header."""
    tables = np.full((2, len(_FIELDS), len(fields.firsts)), -1, np.int32)
    numbers = np.empty((2, LINK, len(fields.firsts)), np.int64)
    filled, size = np.zeros((2, len(_FIELDS)), np.int64), int(min(max(header.number("N", 0), 0), 2**53))
    text = fields.text, fields.edges, fields.firsts, fields.widths
    fault, no_node = tabulate(*text, _NAMES, _COLUMNS, size, tables, numbers, filled)
    node_count, link_count = int(filled[0, NODE]), int(filled[1, LINK])
    nodes, links = (
        _Table(tables[kind, :, :count], numbers[kind, :, :count], filled[kind].tolist())
        for kind, count in enumerate((node_count, link_count))
    )
    if "S" in header.fields or nodes.filled[_SUBLATTICE]:
        raise header.error("S", "sub-lattices are not read; write the network out in full")
    if fault >= 0:
        raise fields.error(
            fault,
            f"unexpected {quote(fields[fault])}; a line begins with I= or J=, each field stands once as "
            "name=value, and a word holds no white space",
        )
    for name, kind, found in ("L", "links", link_count), ("N", "nodes", node_count):
        if name not in header.fields:
            raise header.error(name, f"the header does not declare its {kind} ({name}=); is it truncated?")
        if (declared := header.number(name, 0)) != found and (found or name == "L"):
            raise header.error(
                name, f"the header declares {declared:,.0f} {kind} but {found:,} follow; is it truncated?"
            )
    if min(links.filled[FROM], links.filled[TO]) < link_count:
        field = links.fields[LINK, links.fields[[FROM, TO]].min(axis=0).argmin()]
        raise fields.error(field, "the link lacks its S= or its E= node; is the file truncated?")
    if no_node >= 0:
        raise fields.error(no_node, f"there is no node {quote(fields[no_node])} among the header's {size:,}")
    return nodes, links


def _inherit_scores(header: _Header, nodes: _Table, links: _Table) -> None:
    """Give each link that lacks a score that of its end node, or in a backward lattice, of its start node."""
    for column in _ACOUSTIC, _PRONUNCIATION:
        if nodes.filled[column]:
            side = FROM if header.fields.get("dir", (0, b""))[1].startswith(b"b") else TO
            inherited = nodes.fields[column, np.argsort(nodes.numbers[NODE])[links.numbers[side]]]
            np.copyto(links.fields[column], inherited, where=links.fields[column] < 0)
            links.filled[column] = int(np.count_nonzero(links.fields[column] >= 0))


def _terminal(header: _Header, name: str, near: Longs, far: Longs, marked: Longs) -> int:
    """Return the start or the end: the header's, or else the one node on only the `near` side of links.

    Where dead ends make that several, it is the one that `marked` holds.
    """
    if name in header.fields:
        node = header.number(name, 0)
        if node != int(node) or not 0 <= node < min(header.number("N", 0), 2**53):
            raise header.error(name, f"there is no node {node:g} to be the {name}")
        return int(node)
    nodes = np.unique(near[~np.isin(near, far)]) if len(near) else np.zeros(1, np.int64)
    if len(chosen := nodes if len(nodes) == 1 else nodes[np.isin(nodes, marked)]) != 1:
        raise header.error(name, f"{len(nodes)} nodes could be the {name}; add {name}=NODE to the header")
    return int(chosen[0])


def _words(fields: Fields, chosen: Longs, encoding: str) -> tuple[list[str], Ints]:
    """Return the distinct words after "", and the label of each field: 0 where there is no field."""
    labels, is_given = np.zeros(len(chosen), np.int32), chosen >= 0
    spellings, places = spellings_of(fields, chosen[is_given])
    labels[is_given] = places + 1
    if not _QUOTED.search(lines := b"\n".join([b"", *spellings])):
        return lines.decode().split("\n"), labels
    words = [""]
    for label, written in enumerate(spellings, 1):
        spelling = _unquoted(written)
        try:
            words.append(
                spelling.decode(encoding if written.isascii() and not spelling.isascii() else "utf-8")
            )
        except UnicodeError:
            words.append("")
        if not _ONE_WORD.fullmatch(words[-1]):
            field = chosen[(labels == label).argmax()]
            raise fields.error(
                field,
                f"{quote(fields[field])} does not spell one word; if it is not UTF-8, "
                f"pass {option('encoding')}",
            )
    return words, labels


def _unquoted(text: bytes) -> bytes:
    """Undo HTK's quotes and escapes. A quote that is never closed, as in 'em, is part of the word."""
    if len(text) > 1 and text[0] == text[-1] and text[0] in b"\"'":
        text = text[1:-1]
    if b"\\" not in text:
        return text
    return _ESCAPE.sub(lambda match: bytes([int(match[1], 8)]) if len(match[1]) == 3 else match[1], text)


def _costs(header: _Header, fields: Fields, links: _Table) -> tuple[Doubles, Doubles]:
    """Return the acoustic and the language-model cost of each link, and of the two arcs that are added."""
    acoustic, language = np.zeros((2, links.filled[LINK] + 2))
    for costs, column, scale in (
        (acoustic, _ACOUSTIC, header.number("acscale", 1)),
        (acoustic, _PRONUNCIATION, header.number("prscale", 1)),
        (language, _LANGUAGE if links.filled[_LANGUAGE] else _NGRAM, 1),
    ):
        if links.filled[column] and scale:
            is_full = links.filled[column] == links.filled[LINK]
            given = slice(links.filled[LINK]) if is_full else np.flatnonzero(links.fields[column] >= 0)
            chosen = links.fields[column, given].astype(np.int64)
            own = header.costs(fields.numbers(chosen, "likelihood"), scale)
            if not own.min() > -np.inf:
                field = chosen[(own > -np.inf).argmin()]
                raise fields.error(field, f"{quote(fields[field])} cannot be a likelihood")
            with np.errstate(over="ignore"):
                costs[given] += own
    return acoustic, language


def _from_posteriors(fields: Fields, links: Ints, sources: Longs) -> Doubles:
    """Return the costs under which the links have the posteriors that the file gives."""
    if links[_POSTERIOR].min(initial=0) < 0:
        raise fields.error(links[LINK, links[_POSTERIOR].argmin()], "the link lacks its posterior (p=)")
    posteriors = fields.numbers(links[_POSTERIOR].astype(np.int64), "posterior")
    if (is_wrong := (posteriors < 0) | (posteriors == np.inf)).any():
        raise fields.error(links[LINK, is_wrong.argmax()], "a posterior must be finite and not negative")
    owners = np.unique(sources, return_inverse=True)[1]
    with np.errstate(divide="ignore"):
        return -np.log(safe_ratio(posteriors, np.bincount(owners, posteriors)[owners]))
