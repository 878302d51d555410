"""Word error rates and times of the CTC decoder, beside pyctcdecode, flashlight and a TLG in kaldi-decoder.

Every decoder's weights are chosen on the dev part. It needs the speech in ../shared/data, and
`pip install --no-deps pyctcdecode`.
"""

import functools
import itertools
import json
import logging
import tempfile
import time
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
from rapidfuzz.distance import Levenshtein

import lmgen
from lmgen.ctc import Decoder, word_error_rate

from harness import SHARED_DATA, parser, print_header, print_row, python, run

SPEECH = SHARED_DATA / "speech"
VOCABULARY = SPEECH / "vocab.json"
COLUMNS = list(json.loads(VOCABULARY.read_text()))
TASKS = {
    "AN4": ("an4", SPEECH / "an4.train.txt", None),
    "Brown": ("brown", SHARED_DATA / "text/brown.train.txt", None),
    "Brown, 5,000 lines": ("brown", SHARED_DATA / "text/brown.train.txt", 5000),
}

FIRST_RESULT = """
import sys, time, numpy, lmgen
model, frames = lmgen.load(sys.argv[1]), next(iter(numpy.load(sys.argv[3]).values()))
model.score("warm")
start = time.perf_counter()
lmgen.ctc.Decoder(model, sys.argv[2]).decode(frames)
print(time.perf_counter() - start)
"""
LONG = """
import sys, time, numpy, lmgen
speech = numpy.concatenate(list(numpy.load(sys.argv[3]).values()))
decoder = lmgen.ctc.Decoder(lmgen.load(sys.argv[1]), sys.argv[2])
decoder.decode(speech[:500])
stream, start = decoder.stream(), time.perf_counter()
for first in range(0, int(sys.argv[4]) * 3000, 1000):
    stream.feed(speech[first % 52_000 :][:1000])
print(len(stream.result().text.split()), time.perf_counter() - start)
"""


@functools.cache
def speech(task, part):
    arrays = np.load(SPEECH / f"{TASKS[task][0]}.{part}.npz")
    lines = (SPEECH / f"{TASKS[task][0]}.{part}.txt").read_text().splitlines()
    return [arrays[key].astype(np.float32) for key in sorted(arrays)], lines


@functools.cache
def text(task):
    return TASKS[task][1].read_text().splitlines()[: TASKS[task][2]]


@functools.cache
def trigram(task):
    return lmgen.train(text(task), order=3)


@functools.cache
def tuned(task):
    return Decoder(trigram(task), VOCABULARY).tuned(*speech(task, "dev"))


def measure(decode, task, part="test", repeats=1):
    """Return the word error rate, and the median processor time of decoding one utterance after another."""
    batch, lines = speech(task, part)
    times = []
    for _ in range(repeats):
        start = time.process_time()
        guesses = [str(decode(frames)) for frames in batch]
        times.append(time.process_time() - start)
    return word_error_rate(lines, guesses), float(np.median(times))


def spellable(model):
    return [word for word in model.vocabulary.words[3:] if set(word.upper()) <= set(COLUMNS)]


def pyctcdecode(model, arpa):
    from pyctcdecode import build_ctcdecoder

    decoder = build_ctcdecoder([column.lower() for column in COLUMNS], str(arpa), spellable(model))

    def weighted(weight, bonus):
        decoder.reset_params(alpha=weight, beta=float(bonus))
        return decoder.decode

    return weighted


def flashlight(model, arpa):
    from flashlight.lib.text import decoder as search
    from flashlight.lib.text.decoder.kenlm import KenLM
    from flashlight.lib.text.dictionary import Dictionary

    words, gap = ["<unk>", *spellable(model)], COLUMNS.index("|")
    scorer, trie = KenLM(str(arpa), Dictionary(words)), search.Trie(len(COLUMNS), gap)
    for number, word in enumerate(words[1:], 1):
        trie.insert(
            [*map(COLUMNS.index, word.upper()), gap], number, scorer.score(scorer.start(False), number)[1]
        )
    trie.smear(search.SmearingMode.MAX)

    def weighted(weight, bonus):
        how = 100, len(COLUMNS), 25, weight * np.log(10), bonus, -np.inf, 0, False, search.CriterionType.CTC
        decoder = search.LexiconDecoder(
            search.LexiconDecoderOptions(*how), trie, scorer, gap, 0, 0, [], False
        )

        def decode(frames):
            best = decoder.decode(frames.ctypes.data, *frames.shape)[0]
            return " ".join(words[number] for number in best.words if number >= 0)

        return decode

    return weighted


def tlg(model, arpa):
    import kaldi_decoder
    import kaldifst

    lexicon = lmgen.lexicon.from_spellings(spellable(model), spell=str.upper, boundary="|")

    def weighted(weight, bonus):
        graph = lmgen.lexicon.compose_ctc(lexicon, model, VOCABULARY, lm_weight=weight, word_bonus=bonus)
        words = graph.output_symbols().copy()
        graph.write(str(arpa.with_name("TLG.fst")))
        graph = kaldifst.StdVectorFst.read(str(arpa.with_name("TLG.fst")))

        def decode(frames):
            decoder = kaldi_decoder.FasterDecoder(graph, kaldi_decoder.FasterDecoderOptions(20, 2000))
            decoder.decode(kaldi_decoder.DecodableCtc(frames))
            return " ".join(
                map(words.find, kaldifst.get_linear_symbol_sequence(decoder.get_best_path()[1])[2])
            )

        return decode

    return weighted


def peers(repeats, folder):
    print_header("Speech", "No model", "lmgen, untuned", "lmgen", "pyctcdecode", "flashlight", "TLG")
    for task in TASKS:
        lmgen.save(trigram(task), folder / "lm.arpa")
        ours = Decoder(trigram(task), VOCABULARY), tuned(task)
        results = [measure(decoder.decode, task, repeats=repeats) for decoder in ours]
        grid = [(0.5, 0.8, 1.1), (0, 2, 4)] if task == "AN4" else [(0.3, 0.5, 0.8), (-1, 1)]
        for peer in (pyctcdecode, flashlight, tlg):
            weighted = peer(trigram(task), folder / "lm.arpa")
            best = min(itertools.product(*grid), key=lambda it: measure(weighted(*it), task, "dev")[0])
            results.append(measure(weighted(*best), task))
        plain = measure(Decoder(None, VOCABULARY).decode, task)[0]
        print_row(task, f"{plain:.2%}", *(f"{rate:.2%} ({seconds:.3g} s)" for rate, seconds in results))
    for task in TASKS:
        print(task, tuned(task))


def split_errors(lines, guesses, hot):
    """Return the error rates on the words of `hot` and on the others. An insertion counts as its word."""
    said, wrong = Counter(word in hot for line in lines for word in line.split()), Counter()
    for line, guess in zip(map(str.split, lines), (str(it).split() for it in guesses), strict=True):
        for kind, ours, theirs in Levenshtein.editops(line, guess):
            wrong[(guess[theirs] if kind == "insert" else line[ours]) in hot] += 1
    return [f"{wrong[is_hot] / said[is_hot]:.1%}" for is_hot in (True, False)]


def hot_list(task, part, size):
    """Return the words of some speech that the model saw at most twice, and rare others that are not said."""
    counts = Counter(word for line in text(task) for word in line.split())
    said = {word for line in speech(task, part)[1] for word in line.split()}
    rare = sorted(word for word in said if counts[word] <= 2 and len(word) > 3)
    others = sorted(word for word in spellable(trigram(task)) if counts[word] == 1 and len(word) > 3)
    others = [word for word in np.random.default_rng(0).permutation(others).tolist() if word not in said]
    return [*rare, *others][: max(size, len(rare))], set(rare)


def hotwords(repeats, folder):
    print_header("Hotwords", "Errors on those that are said", "On other words", "Time")
    batch, lines = speech("Brown", "test")
    for size in (None, 0, 1000):
        phrases, hot = hot_list("Brown", "test", size or 0)
        decode = functools.partial(tuned("Brown").decode, hotwords=None if size is None else phrases)
        seconds = measure(decode, "Brown", repeats=repeats)[1]
        errors = split_errors(lines, map(decode, batch), hot)
        print_row("None" if size is None else f"{len(phrases):,}", *errors, f"{seconds:.3g} s")


def models(repeats, folder):
    print_header("Speech", "Model", "Word error rate", "Time")

    def row(task, name, model):
        decoder = Decoder(model, VOCABULARY).tuned(*speech(task, "dev"))
        rate, seconds = measure(decoder.decode, task, repeats=repeats)
        print_row(task, name, f"{rate:.2%}", f"{seconds:.3g} s")

    numbers = ["one", "two", "three", "four", "five", "six", "seven", "eight", "nine", "zero", "oh"]
    classes = {"<letter>": list("abcdefghijklmnopqrstuvwxyz"), "<digit>": numbers}
    row("AN4", "Trigram", trigram("AN4"))
    row("AN4", "VNSA of order 3", lmgen.vnsa.train(text("AN4"), order=3))
    row("AN4", "Trigram with classes of letters and digits", lmgen.classes.train(text("AN4"), classes))
    row("AN4", "Character 6-gram", lmgen.train(text("AN4"), tokens="characters", order=6))

    # Adapting without transcripts: only the weights of the first pass come from the dev part's text.
    general = trigram("Brown, 5,000 lines")
    first = Decoder(general, VOCABULARY).tuned(*speech("AN4", "dev"))
    results = first.decode_batch(speech("AN4", "dev")[0] + speech("AN4", "test")[0])
    row("AN4", "Trigram of 5,000 lines of Brown", general)
    from_lattices = lmgen.lattices.train([result.lattice for result in results], order=3)
    row(
        "AN4",
        "That, mixed with a model of its own lattices",
        lmgen.mix([general, from_lattices], weights=[0.2, 0.8]),
    )
    from_text = lmgen.train([result.text for result in results], order=3)
    row(
        "AN4",
        "That, mixed with a model of its best paths",
        lmgen.mix([general, from_text], weights=[0.2, 0.8]),
    )

    for name, options in (("lm.binary", {}), ("small.lmgen", {"bits": 8})):
        lmgen.save(trigram("Brown"), folder / name, **options)
        row("Brown", f"Trigram as `{name}`", lmgen.load(folder / name))


def scale(repeats, folder, corpus=None):
    lmgen.save(trigram("Brown"), folder / "lm.lmgen")
    files = VOCABULARY, SPEECH / "brown.test.npz"
    print_header("Minutes of frames", "Words", "Time", "Peak memory")
    for minutes in (6, 60, 240):
        result = run(python(LONG, folder / "lm.lmgen", *files, minutes))
        print_row(
            minutes, result.output.split()[0], f"{result.reported:.2f} s", f"{result.megabytes:,.0f} MB"
        )
    if corpus:
        lmgen.save(lmgen.train(corpus, order=5), folder / "5.lmgen")
        times = [run(python(FIRST_RESULT, folder / "5.lmgen", *files)).reported for _ in range(repeats)]
        print(f"From the loaded 5-gram to the first result: {np.median(times):.2f} s")


def main():
    arguments = parser(__doc__)
    arguments.add_argument("corpus", nargs="?", type=Path, help="text for the 5-gram of the part `scale`")
    options = arguments.parse_args()
    warnings.simplefilter("ignore", lmgen.LmgenWarning)
    logging.disable(logging.WARNING)
    parts = {part.__name__: part for part in (peers, hotwords, models)}
    parts["scale"] = functools.partial(scale, corpus=options.corpus)
    with tempfile.TemporaryDirectory() as folder:
        for name in options.only or parts:
            parts[name](options.repeats, Path(folder))


if __name__ == "__main__":
    main()
