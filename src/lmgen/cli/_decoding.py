"""The command that turns a CTC model's output into transcripts."""

from __future__ import annotations

import io
import json
import sys
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np

import lmgen
from lmgen._base.arrays import Array
from lmgen._classes.files import read_members
from lmgen._text import streams
from lmgen.cli import _shared as shared
from lmgen.cli._shared import Commands, Options, given
from lmgen.errors import ArgumentError, FormatError, LmgenError

_WEIGHTS = {
    "lm_weight": "multiplies the model's costs",
    "word_bonus": "gained by each word",
    "unknown_bonus": "gained by each word that the model lacks",
    "blank_bonus": "gained by each blank frame",
    "hotword_weight": "gained by each hotword",
    "margin": "drop hypotheses that cost this much more than the best",
    "lattice_margin": "the same for the lattice's paths",
}


def add_commands(commands: Commands) -> None:
    """Add `decode`."""
    parser = shared.add_command(commands, "decode", _decode)
    shared.add_model(parser)
    parser.add_argument("columns", metavar="COLUMNS", help="their tokens, such as vocab.json or tokens.txt")
    parser.add_argument("frames", nargs="+", metavar="FRAMES", help=".npy or .npz files of frames by columns")
    parser.add_argument("-o", "--output", default="-", metavar="FILE", help="(default: standard output)")
    shared.add_switch(parser, "--json", "write JSON Lines, with each word's frames and confidence")
    parser.add_argument("--top", type=int, metavar="N", help="with --json, list the N best too")
    shared.add_file(parser, "--write-lattices", "also write the lattices, in HTK's format")
    shared.add_file(parser, "--reference", "what was said, one a line; report the word error rate")
    group = parser.add_argument_group("words")
    shared.add_file(group, "--lexicon", "the pronunciations (default: spell the words)")
    shared.add_file(group, "--hotwords", "phrases to favour, one a line, with weights for all or none")
    shared.add_switch(group, "--no-unknown", "recognise only the model's words")
    group.add_argument("--blank", metavar="SYMBOL", help="CTC's blank, or its column (default: by its name)")
    group.add_argument("--boundary", metavar="SYMBOL", help="the token between words (default: by its name)")
    group = parser.add_argument_group("weights and pruning")
    group.add_argument("--tune-on", nargs=2, metavar=("FRAMES", "TEXT"), help="first find the best weights")
    group.add_argument("--beam", type=int, metavar="N", help="keep at most N hypotheses")
    for name, help in _WEIGHTS.items():
        group.add_argument(f"--{name.replace('_', '-')}", type=float, metavar="X", help=help)


def _utterances(name: str) -> dict[str, Array]:
    """Return the arrays of a file by name: an archive's keys, or the file's own name."""
    with streams.reading(shared.source(name), unpack=False) as source:
        try:
            found = np.load(io.BytesIO(source.read()))
            if not isinstance(found, np.ndarray):
                return dict(found)
        except (ValueError, EOFError, zipfile.BadZipFile, zlib.error):
            raise FormatError(
                f"{source.name} is not a .npy or .npz file of numbers, or it is damaged"
            ) from None
    if found.ndim == 3 and len(found) != 1:
        return {f"{Path(name).stem}-{place:0{len(str(len(found)))}}": it for place, it in enumerate(found)}
    return {Path(name).stem: found}


def _decode(options: Options) -> None:
    """Decode the frames of a CTC acoustic model, and write each utterance's name and words.

    MODEL may be the word none.
    """
    if options.top is not None and not options.json:
        raise ArgumentError("--top is for --json")
    settings = given(options, "lexicon", "unknown", "blank", "boundary", "encoding", "beam", *_WEIGHTS)
    model = None if options.model == "none" else shared.read_model(options)
    decoder = lmgen.ctc.Decoder(model, shared.source(options.columns), **settings)
    hotwords: Any = None
    if options.hotwords:
        phrases, weights = read_members(options.hotwords, "hotwords", options.encoding)
        hotwords = dict(zip(phrases, weights, strict=True)) if weights else phrases
    if options.tune_on:
        frames, text = _utterances(options.tune_on[0]), shared.source(options.tune_on[1])
        decoder = decoder.tuned(frames, text, hotwords=hotwords, encoding=options.encoding)
        flags = (f"{options.flags[name]}={getattr(decoder.settings, name)}" for name in list(_WEIGHTS)[:4])
        print("tuned:", *flags, file=sys.stderr)
    transcripts = []
    for file in options.frames:
        batch = _utterances(file)
        try:
            transcripts += decoder.decode_batch(batch, hotwords=hotwords)
        except LmgenError as error:
            raise type(error)(f"{file}: {error}") from None
    if options.reference:
        rate = lmgen.ctc.word_error_rate(options.reference, transcripts, encoding=options.encoding)
        print(f"word error rate: {rate:.2%}", file=sys.stderr)
    streams.write(shared.sink(options.output), (f"{_line(it, options)}\n".encode() for it in transcripts))
    if options.write_lattices:
        lmgen.lattices.write((it.lattice for it in transcripts), options.write_lattices)


def _line(transcript: lmgen.ctc.Transcript, options: Options) -> str:
    if not options.json:
        return f"{transcript.name}\t{transcript.text}"
    words = [word._asdict() for word in transcript.words]
    record = {"name": transcript.name, "text": transcript.text, "cost": transcript.cost, "words": words}
    if options.top is not None:
        record["best"] = [{"text": it.text, "cost": it.cost} for it in transcript.best(options.top)]
    return json.dumps(record, ensure_ascii=False)
