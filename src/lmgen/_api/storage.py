"""Saving and loading: the choice of format for each kind of value."""

from __future__ import annotations

import importlib
import re
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, Unpack

from lmgen._api.graphs import advice_for, checked_graph
from lmgen._automata.counts import count_graph, counts_of_graph, holds_counts
from lmgen._automata.reading import model_of_graph
from lmgen._base.memory import Size, bytes_of
from lmgen._base.options import flags_checked, spelled_out
from lmgen._fst.forms import Weighting, WeightingOptions
from lmgen._fst.mismatches import report_renumbered
from lmgen._fst.numeric_text import graph_suffix, is_graph, read_graph, text_pieces
from lmgen._fst.openfst import MAGIC, fst_pieces
from lmgen._fst.symbols import SymbolsLike, symbols_pieces
from lmgen._ngrams.arpa_writer import arpa_pieces
from lmgen._ngrams.compact import check_bits
from lmgen._ngrams.counts import Counts
from lmgen._ngrams.kenlm import layout as kenlm_layout
from lmgen._ngrams.kenlm.model import read_kenlm
from lmgen._ngrams.language_model import LanguageModel
from lmgen._ngrams.ngram_model import NgramModel
from lmgen._ngrams.notes import report_characters
from lmgen._ngrams.srilm_counts import count_pieces, read_counts
from lmgen._ngrams.subwords import report_lost_tokenizer, with_tokenizer
from lmgen._text import native
from lmgen._text.recognition import MODEL, expect
from lmgen._text.streams import File, Source, name_of, reading, replacing, suffix_of, write
from lmgen._text.subwords import TokenizerLike
from lmgen._training.arpa_model import read_arpa
from lmgen._training.compacting import stored_in
from lmgen._training.kenlm_writer import kenlm_pieces
from lmgen._training.scratch import Folder, Scratch, freeing_files
from lmgen.errors import ArgumentError, ArgumentTypeError, FormatError, check_choice, option, warn


class _Default(str):
    """A default that gives way to what a file says of itself, unlike the same value if it is passed."""


_WORDS, _UNK = _Default("words"), _Default("<unk>")


def _given(**options: Any) -> dict[str, Any]:
    return {name: value for name, value in options.items() if not isinstance(value, _Default)}


class _Kind(NamedTuple):
    """A kind of value in a native file, and the functions that make and read its record."""

    title: str
    class_name: str
    module: str  # imported at first use
    writer: str
    reader: str


_KINDS = {
    "backoff": _Kind("a model", "BackoffModel", "lmgen._ngrams.records", "model_record", "model_from"),
    "class_model": _Kind("classes", "ClassModel", "lmgen._classes.records", "model_record", "model_from"),
    "compact": _Kind("a model", "CompactModel", "lmgen._ngrams.compact", "compact_record", "compact_from"),
    "counts": _Kind("counts", "Counts", "lmgen._ngrams.records", "counts_record", "counts_from"),
    "grammar": _Kind(
        "a grammar", "CompiledGrammar", "lmgen.grammars._records", "grammar_record", "grammar_from"
    ),
    "vnsa": _Kind("a VNSA", "Vnsa", "lmgen._vnsa.records", "vnsa_record", "vnsa_from"),
}


def _kind_of(value_type: type) -> _Kind | None:
    names = [base.__name__ for base in value_type.__mro__]
    return next((kind for kind in _KINDS.values() if kind.class_name in names), None)


def _native_pieces(value: object) -> Iterable[Any]:
    if (kind := _kind_of(type(value))) is None:
        raise ArgumentTypeError(f"a .lmgen file cannot hold a {type(value).__name__}")
    return native.record_pieces(getattr(importlib.import_module(kind.module), kind.writer)(value))


class Format(NamedTuple):
    """A format that `save` writes. One that `is_graph` writes the value's graph, given its arc type."""

    title: str
    suffixes: tuple[str, ...]
    holds: tuple[type, ...]
    pieces: Callable[..., Iterable[Any]]
    is_graph: bool = False
    takes_bits: bool = False
    takes_scratch: bool = False
    holds_tokenizer: bool = False


FORMATS = {
    "arpa": Format(
        "an ARPA file", (".arpa", ".lm"), (NgramModel,), lambda model: arpa_pieces(model.to_backoff())
    ),
    "kenlm": Format(
        "a KenLM binary file", (".binary", ".bin", ".klm"), (NgramModel,), kenlm_pieces, takes_scratch=True
    ),
    "lmgen": Format(
        "a .lmgen file",
        (".lmgen",),
        (LanguageModel, Counts),
        _native_pieces,
        takes_bits=True,
        holds_tokenizer=True,
    ),
    "counts": Format("a count file", (".counts",), (Counts,), count_pieces),
    "fst": Format("an OpenFst file", (".fst",), (LanguageModel, Counts), fst_pieces, is_graph=True),
    "fst_text": Format("a text graph", (".fst.txt",), (LanguageModel,), text_pieces, is_graph=True),
}

_FOREIGN = {
    rb"SRILM_BINARY_NGRAM": ("SRILM", "write it as an ARPA file with ngram -write-lm"),
    rb"Trie Language Model": ("CMU Sphinx", "write it as an ARPA file with sphinx_lm_convert"),
    rb"\s*(iARPA|qARPA|Q?blmtI?)\s": ("IRSTLM", "write it as an ARPA file with compile-lm --text=yes"),
}
"""How other toolkits' own models begin. An iARPA file would pass for ARPA, but its numbers mean otherwise."""


@spelled_out(Weighting)
@freeing_files
def save(
    value: LanguageModel | Counts,
    file: File,
    *,
    format: str | None = None,
    bits: int | None = None,
    backoff: str | None = None,
    arc_type: str | None = None,
    symbols: SymbolsLike | None = None,
    tags: bool = False,
    write_symbols: File | None = None,
    encoding: str | None = None,
    memory: Size | None = None,
    temp_dir: Folder | None = None,
    **weighting: Unpack[WeightingOptions],
) -> None:
    """Write a model or counts. The file appears whole or not at all, and an earlier one stays until then.

    Args:
        value: A model of any kind, or counts.
        file: A path or an open file. Its name chooses the format: `.arpa` or `.lm`, `.lmgen`, `.counts` or
            `.fst`, followed by `.gz`, `.bz2`, `.xz` or `.zst` to compress. Counts under any other name, and
            a model written to an open file, are written as text. Counts in a `.fst` file are OpenGrm's.
            `.fst.txt` gives a graph as text, with numbers for its labels, as icefall reads it. `.binary`,
            `.bin` and `.klm` give a KenLM probing file.
        format: `"arpa"`, `"kenlm"`, `"lmgen"`, `"counts"`, `"fst"` or `"fst_text"`, whatever the name.
        bits: For an n-gram model in a `.lmgen` file, round its scores to this many bits, from 4 to 16, and
            write the compact format. 32 writes the full format, even for a model that is compact.
        backoff, arc_type, symbols, tags, lm_weight, word_bonus: For an OpenFst file, as in `to_fst`. Writing
            one needs no pynini.
        write_symbols: For an OpenFst file, where to write its symbol table as text too.
        encoding: The encoding of `symbols`, if it is a file. What is written is always UTF-8.
        memory, temp_dir: As in `count`, for the work of packing a compact or a KenLM file.
    """
    if not isinstance(value, LanguageModel | Counts):
        raise ArgumentTypeError(
            f"save takes a model or counts and then a file, not a {type(value).__name__}{advice_for(value)}"
        )
    chosen = format_for(file, format, type(value))
    check_bits_for(chosen, type(value), bits)
    scratch = Scratch.of(memory, temp_dir)
    if chosen.takes_bits and isinstance(value, NgramModel):
        value = stored_in(value, bits, scratch)
    weights = Weighting(**weighting)
    graph_options = backoff, arc_type, symbols, tags or None, write_symbols, not weights.is_neutral or None
    if (isinstance(value, Counts) or not chosen.is_graph) and any(one is not None for one in graph_options):
        raise ArgumentError(
            "backoff, arc_type, symbols, tags, lm_weight, word_bonus and write_symbols are for .fst files "
            f"of models, not for {name_of(file)}"
        )
    if encoding is not None and symbols is None:
        raise ArgumentError("encoding is for reading a file of symbols; lmgen always writes UTF-8")
    if isinstance(value, Counts) or not chosen.is_graph:
        content = count_graph(value) if isinstance(value, Counts) and chosen.is_graph else value
        write(file, chosen.pieces(content, scratch) if chosen.takes_scratch else chosen.pieces(content))
        if not chosen.holds_tokenizer:
            report_lost_tokenizer(value.vocabulary, chosen.title)
        return
    with replacing(file, write_symbols, updates=[(write_symbols, symbols)]):
        graph = checked_graph(
            value, backoff or "exact", arc_type or "standard", symbols, tags, encoding, weights, file
        )
        if chosen is FORMATS["fst_text"] and symbols is None and write_symbols is None:
            warn(f"{name_of(file)} has numbers for words; keep their table with {option('write_symbols')}")
        if write_symbols is not None:
            report_renumbered(write_symbols, graph.input_symbols or {})
            write(write_symbols, symbols_pieces(graph.input_symbols or {}))
        write(file, chosen.pieces(graph, arc_type or "standard"))


def check_bits_for(format: Format, kind: type, bits: int | None) -> None:
    """Raise unless `save` can use its option `bits`."""
    if bits is not None:
        check_bits(bits)
        if not (format.takes_bits and issubclass(kind, NgramModel)):
            raise ArgumentError(f"{option('bits').rstrip('=')} is for an n-gram model in a .lmgen file")


def format_for(file: File, format: str | None, kind: type) -> Format:
    """Return the format in which `save` writes a kind of value to a file, or raise if it cannot."""
    text = "counts" if issubclass(kind, Counts) else "arpa" if hasattr(file, "write") else None
    suffix = suffix_of(file) if issubclass(kind, Counts) else graph_suffix(file)
    format = format or next((name for name, row in FORMATS.items() if suffix in row.suffixes), text)
    if format is None:
        raise ArgumentError(
            f"cannot tell the format of {name_of(file)}; name it .arpa, .lmgen, .binary or .fst, "
            f"or pass {option('format')}"
        )
    check_choice("format", format, FORMATS)
    if not issubclass(kind, FORMATS[format].holds):
        what = known.title if (known := _kind_of(kind)) else f"a {kind.__name__}"
        others = " or ".join(row.suffixes[0] for row in FORMATS.values() if issubclass(kind, row.holds))
        raise ArgumentError(
            f"{name_of(file)}: {FORMATS[format].title} cannot hold {what}; save it as {others}"
        )
    return FORMATS[format]


@flags_checked
def load(
    file: File,
    *,
    encoding: str | None = None,
    unk: str | None = None,
    tokens: str = _WORDS,
    tokenizer: TokenizerLike = None,
    clamp: bool = False,
    symbols: SymbolsLike | None = None,
    verify: bool = True,
    mmap: bool | None = None,
    memory: Size | None = None,
    temp_dir: Folder | None = None,
) -> Any:
    """Read a model. The content tells the format and the compression, whatever the name.

    An ARPA file gives a `BackoffModel`, and so does an OpenFst file, as in `from_fst`. A `.lmgen` file gives
    the kind of model that was saved, and a KenLM binary file a `KenlmModel`.

    Args:
        file: A path or an open file.
        encoding: The encoding of an ARPA file that has no byte-order mark, or of symbols. By default, UTF-8.
        unk: The unknown word of an ARPA file. By default, the first that it lists of `<unk>`, `<UNK>`,
            `[unk]` and `[UNK]`.
        tokens: `"characters"` if a file holds a character model, so that strings are cut to suit it. lmgen's
            own ARPA files say so themselves.
        tokenizer: The tokenizer of a subword model whose file cannot hold it, as in `count`. False says that
            text comes already cut into pieces.
        clamp: Read a log probability above zero as zero, instead of refusing it.
        symbols: The words of an OpenFst file that has no symbol table of its own, such as `words.txt`.
        verify: Check the whole of a binary file for damage. Turn it off only for a file that you trust and
            that is too large to read through; a damaged one can then give wrong scores or crash the process.
        mmap: True maps a binary file into memory, so that processes share it. The process then dies if the
            file is overwritten in place, as by `cp`. By default, only a file too large to read in is mapped.
        memory, temp_dir: As in `count`. An ARPA file is read within this much memory, into temporary files
            that the model maps, and a binary file is mapped.
    """
    value = load_any(
        file,
        encoding=encoding,
        unk=unk,
        tokenizer=tokenizer,
        clamp=clamp,
        symbols=symbols,
        verify=verify,
        mmap=mmap,
        memory=memory,
        temp_dir=temp_dir,
        **_given(tokens=tokens),
    )
    if isinstance(value, Counts):
        raise FormatError(
            f"{name_of(file)} holds counts; read them with load_counts, and then estimate a model"
        )
    if tokens is _WORDS and suffix_of(file) != ".lmgen":
        report_characters(name_of(file), value.vocabulary)
    return value


def load_any(file: File, *, tokenizer: TokenizerLike = None, **options: Any) -> Any:
    """Read what `load` reads, or counts in a `.lmgen` or OpenFst file."""
    with reading(file) as source:
        return with_tokenizer(_read_any(source, **options), source.name, tokenizer, source)


def _read_any(
    source: Source,
    *,
    verify: bool = True,
    mmap: bool | None = None,
    symbols: SymbolsLike | None = None,
    **options: Any,
) -> Any:
    if options.get("memory") is not None:
        bytes_of("memory", options["memory"])
        mmap = mmap is not False
    if is_graph(source, options.get("encoding")):
        return _read_graph(source, symbols, **options)
    for magic, (toolkit, remedy) in _FOREIGN.items():
        if re.match(magic, source.head):
            raise FormatError(f"{source.name} is a model in {toolkit}'s own format; {remedy}")
    if symbols is not None:
        raise ArgumentError(f"symbols is for an OpenFst file, and {source.name} is not one")
    if source.head.startswith(kenlm_layout.MAGIC):
        return read_kenlm(source, verify=verify, mmap=mmap, **options)
    expect(source, MODEL, options.get("encoding"))
    return _read_native(source, verify, mmap) if native.is_native(source) else read_arpa(source, **options)


@flags_checked
def load_counts(
    file: File,
    *,
    encoding: str | None = None,
    unk: str = _UNK,
    tokens: str = _WORDS,
    tokenizer: TokenizerLike = None,
    verify: bool = True,
    mmap: bool | None = None,
) -> Counts:
    """Read counts from SRILM's text, OpenGrm's automaton or a `.lmgen` file. The options are as in `load`."""
    with reading(file) as source:
        if source.head.startswith(MAGIC):
            value = _read_graph(source, None, encoding=encoding, **_given(unk=unk, tokens=tokens))
        elif native.is_native(source):
            value = _read_native(source, verify, mmap)
        else:
            value = read_counts(source, encoding=encoding, **_given(unk=unk, tokens=tokens))
    if not isinstance(value, Counts):
        raise FormatError(f"{name_of(file)} is a model, not counts; open it with load")
    if tokens is _WORDS and not native.is_native(source):
        report_characters(source.name, value.vocabulary)
    return with_tokenizer(value, source.name, tokenizer, source)


def _read_graph(source: Source, symbols: SymbolsLike | None, **options: Any) -> object:
    """Return the model or the counts in an OpenFst file."""
    graph, _ = read_graph(source, encoding := options.get("encoding"))
    read = counts_of_graph if holds_counts(graph) else model_of_graph
    return read(graph, source.name, symbols, encoding, options.get("unk"), options.get("tokens", "words"))


def _read_native(source: Source, verify: bool, mmap: bool | None) -> object:
    """Return the value in a `.lmgen` file, of whatever kind."""
    record = native.read_record(source, verify=verify, mmap=mmap)
    if record.kind not in _KINDS:
        raise FormatError(
            f"{source.name} holds a {record.kind!r}, which this lmgen does not know; upgrade lmgen"
        )
    kind = _KINDS[record.kind]
    try:
        return getattr(importlib.import_module(kind.module), kind.reader)(record, verify=verify)
    except native.DAMAGE as error:
        raise native.damaged(source.name, error) from None
