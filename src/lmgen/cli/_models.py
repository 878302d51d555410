"""Commands that count, train, query and convert."""

from __future__ import annotations

import dataclasses
import json
import math
import sys
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import lmgen
from lmgen._api.storage import FORMATS, format_for, load_any
from lmgen._api.training import names_other_format
from lmgen._base.parallel import imap
from lmgen._ngrams.counts import merged
from lmgen._ngrams.evaluation import document_scorer
from lmgen._text.corpora.records import Lines, json_of
from lmgen._text.corpus import read_records
from lmgen._text.fields import Chunk
from lmgen.backoff import Smoothing
from lmgen.cli import _shared as shared
from lmgen.cli._corpora import described
from lmgen.cli._shared import Commands, Options, given
from lmgen.errors import ArgumentError, LmgenError


def add_commands(commands: Commands) -> None:
    """Add `train`, `count`, `estimate`, `ppl`, `score`, `sample`, `convert` and `info`."""
    for name, run, kind in (("train", _train, "BackoffModel"), ("count", _count, "Counts")):
        parser = shared.add_command(commands, name, run)
        shared.add_corpus(parser)
        shared.add_order(parser)
        shared.add_cutoffs(parser)
        shared.add_encoding(parser)
        shared.add_word_options(parser)
        if name == "train":
            parser.add_argument("--size", type=int, metavar="N", help="prune the model to N n-grams in all")
            parser.add_argument(
                "--source",
                nargs="+",
                action="append",
                metavar=("NAME", "TEXT"),
                help="a named group of files, whose weight --method learned finds on --tune-on; repeat it",
            )
            shared.add_smoothing_options(parser)
        shared.add_memory_options(parser)
        shared.add_output(parser, kind, graphs=name == "train")

    parser = shared.add_command(commands, "estimate", _estimate)
    shared.add_count_files(
        parser, "count files, which are added up, or weighed by --method learned with --tune-on"
    )
    shared.add_cutoffs(parser)
    shared.add_smoothing_options(parser)
    shared.add_memory_options(parser, scheduler=False)
    shared.add_output(parser)

    parser = shared.add_command(commands, "ppl", _ppl)
    shared.add_model(parser)
    shared.add_corpus(parser)
    parser.add_argument("--json", action="store_true", help="print every figure as JSON")

    parser = shared.add_command(commands, "score", _score)
    shared.add_model(parser)
    shared.add_corpus(parser)
    shared.add_switch(parser, "--words", "print each word, its score and the order matched", default=False)
    shared.add_scheduler(parser)
    group = parser.add_argument_group("documents")
    shared.add_switch(group, "--perplexity", "print each record's perplexity, with its unknown words")
    shared.add_switch(group, "--json", "print each record as JSON Lines, with that as a new field")
    group.add_argument("--field", metavar="NAME", help="the name of that field (default: perplexity)")
    group.add_argument(
        "--oov-score", type=float, metavar="SCORE", help="of unknown words (default: as <unk>)"
    )

    parser = shared.add_command(commands, "sample", _sample)
    shared.add_model(parser)
    shared.add_sampling(parser, "cut sentences off here")
    parser.add_argument("--prefix", metavar="TEXT", help="begin every sentence with this")

    parser = shared.add_command(commands, "convert", _convert)
    shared.add_model(parser)
    parser.add_argument("target", nargs="?", metavar="OUTPUT", help="the same as --output")
    shared.add_memory_options(parser, scheduler=False)
    shared.add_output_options(parser)

    shared.add_model(shared.add_command(commands, "info", _info))


def _train(options: Options) -> object:
    """Train a model on text."""
    settings = given(options, "size", *shared.WORD_OPTIONS)
    corpus = shared.corpus_of(options) if options.source is None else _sources(options)
    output = shared.sink(options.output)
    is_arpa = format_for(output, options.format, lmgen.BackoffModel) is FORMATS["arpa"]
    if is_arpa and not names_other_format(output) and Smoothing(**given(options, "method")).splits:
        return shared.counted(options, lmgen.train_arpa, corpus, file=output, **settings)
    return shared.counted(options, lmgen.train, corpus, **settings)


def _sources(options: Options) -> object:
    """Return the files of each `--source` by its name."""
    sources = {name: [shared.source(file) for file in files] for name, *files in options.source}
    if options.corpus or len(sources) < len(options.source) or not all(sources.values()):
        raise ArgumentError(
            "put every file in a --source, after a name of its own: --source news a.txt b.txt"
        )
    smoothing = Smoothing(**given(options, "method", "tune_on"))
    smoothing.check_sources(len(sources))
    return described(options, sources if smoothing.takes_sources else sources.popitem()[1])


def _count(options: Options) -> object:
    """Count the n-grams of text."""
    settings = given(options, *shared.WORD_OPTIONS)
    return shared.counted(options, lmgen.count, shared.corpus_of(options), **settings)


def _estimate(options: Options) -> object:
    """Estimate a model from counts."""
    files = shared.count_files(options)
    are_sources = options.tune_on is not None and Smoothing(**given(options, "method")).takes_sources
    if are_sources:
        counts: Any = dict(zip(options.counts, files, strict=True))
    elif options.memory is None:
        counts = merged(files)  # which reads each file only when it is needed
    else:
        counts = lmgen.merge_counts(files, **given(options, *shared.MEMORY_OPTIONS))
    settings = given(options, "cutoffs", "encoding", *shared.SMOOTHING_OPTIONS, *shared.MEMORY_OPTIONS)
    return lmgen.estimate(counts, **settings)


def _ppl(options: Options) -> None:
    """Print a model's perplexity on text."""
    result = lmgen.evaluate(shared.read_model(options), shared.corpus_of(options), encoding=options.encoding)
    figures = {"perplexity": result.perplexity, "perplexity_with_oovs": result.perplexity_with_oovs}
    finite = {name: _finite(value) for name, value in (figures | dataclasses.asdict(result)).items()}
    print(json.dumps(finite) if options.json else result)


def _finite(value: float) -> float | None:
    """Return a number as JSON can hold it: infinity and NaN are null."""
    return value if math.isfinite(value) else None


def _score(options: Options) -> None:
    """Print the log10 probability, or the perplexity, of each line or record of text, blank ones too."""
    as_json = options.json or options.field is not None
    by_document = as_json or options.perplexity
    if (options.words and by_document) or (options.oov_score is not None and not by_document):
        raise ArgumentError("--oov-score is for --perplexity and --json, and --words goes with neither")
    field = (options.field or "perplexity") if as_json else None
    scorer = partial(_scorer, options.words, by_document, options.oov_score, field)
    model, corpus = shared.read_model(options), shared.corpus_of(options)
    if options.scheduler is None:
        chunks = read_records(corpus, model.vocabulary, options.encoding)
        sys.stdout.writelines((map if options.words else imap)(scorer(model), chunks))
        return
    from lmgen.distributed._jobs import Cluster, connected
    from lmgen.distributed._scoring import scored
    from lmgen.distributed._shards import shared_path

    load = None
    if (path := shared_path(shared.source(options.model))) and not given(
        options, "model_symbols", "tokenizer"
    ):
        load = partial(lmgen.load, path, **given(options, *shared.READING_OPTIONS))
    with connected(options.scheduler) as client:
        sys.stdout.writelines(scored(Cluster(client), model, load, scorer, corpus, options.encoding))


def _scorer(
    by_word: bool, by_document: bool, oov_score: float | None, field: str | None, model: lmgen.LanguageModel
) -> Callable[[Lines], str]:
    """Return the function that gives what `score` prints for some records."""
    perplexities = document_scorer(model, oov_score) if by_document else None

    def output(lines: Lines) -> str:
        if by_word:
            return "".join(_word_lines(model, lines))
        values = perplexities(lines) if perplexities else lines.by_record(model.line_scores(lines))
        if field is not None:
            return "".join(_with_field(lines, field, values.tolist()))
        return "".join(f"{value:.6f}\n" for value in values.tolist())

    return output


def _with_field(lines: Lines, name: str, values: list[float]) -> Iterator[str]:
    """Yield each record as a line of JSON with one more field. What came as JSON is not written anew."""
    key = json.dumps(name, ensure_ascii=False)
    for record, value in zip(lines.originals() if lines.originals else (), values, strict=True):
        text = (record if isinstance(record, bytes) else json_of(record)).decode().strip()
        text = text if text.startswith("{") else f'{{"text": {text}}}'
        if (key in text or not name.isascii()) and name in json.loads(text, strict=False):
            raise ArgumentError(f"{lines.source} has a field {name!r} already; name another with --field")
        yield f"{text[:-1]}, {key}: {json.dumps(_finite(value))}}}\n"


def _word_lines(model: lmgen.LanguageModel, chunk: Chunk) -> Iterator[str]:
    for number, line in enumerate(chunk.data.split(b"\n")[:-1]):
        try:
            words = model.word_scores([token.decode() for token in line.split()])
        except LmgenError as error:
            raise chunk.error(number, str(error)) from None
        yield from (f"{word.word}\t{word.score:.6f}\t{'oov' if word.oov else word.order}\n" for word in words)
        yield "\n"


def _sample(options: Options) -> None:
    """Print random sentences from a model."""
    sentences = shared.read_model(options).sample(
        options.count, **given(options, "prefix", "seed", "max_length")
    )
    sys.stdout.writelines(f"{sentence}\n" for sentence in sentences)


def _convert(options: Options) -> None:
    """Write a model as an ARPA, .lmgen, KenLM or OpenFst file."""
    if options.target and options.output != "-":
        raise ArgumentError("name the output once")
    options.output = options.target or options.output
    shared.check_output(options)
    shared.write_output(shared.read_model(options), options)


def _info(options: Options) -> None:
    """Describe a model, or counts in a .lmgen or .fst file."""
    value = shared.loaded(shared.source(options.model), options, load_any)
    print(f"kind: {type(value).__name__}")
    words = value.vocabulary
    print(f"vocabulary: {len(words):,} {words.tokens}, with {words.unk}, <s> and </s>")
    if isinstance(value, lmgen.NgramModel | lmgen.Counts):
        print(f"order: {value.order}")
        print(*(f"{order}-grams: {size:,}" for order, size in enumerate(value.sizes, 1)), sep="\n")
    if not isinstance(value, lmgen.BackoffModel | lmgen.Counts):
        print(f"summary: {value!r}")
    if isinstance(value, lmgen.BackoffModel):
        print(f"normalized: {'yes' if value.is_normalized() else 'no'}")
