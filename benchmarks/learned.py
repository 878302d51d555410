"""Learned smoothing: perplexity and word error rates beside modified Kneser-Ney, and speed beside lmplz."""

import tempfile
import warnings
from pathlib import Path

import numpy as np

import lmgen as library

from harness import SHARED_DATA, lmgen, parser, print_header, print_row, run, side_by_side

TEXT, SPEECH = SHARED_DATA / "text", SHARED_DATA / "speech"
METHODS = "kneser_ney", "learned"


def lines(path: Path) -> list[str]:
    return path.read_text().splitlines()


def compare(name: str, usual: library.BackoffModel, learned: library.BackoffModel, test: Path) -> None:
    before, after = (library.evaluate(model, test) for model in (usual, learned))
    change = after.perplexity / before.perplexity - 1
    with_oovs = after.perplexity_with_oovs / before.perplexity_with_oovs - 1
    print_row(
        name, f"{before.perplexity:.2f}", f"{after.perplexity:.2f}", f"{change:+.1%}", f"{with_oovs:+.1%}"
    )


def header(first: str, second: str) -> None:
    print_header(first, second, "Learned", "Change", "Change with unknown words")


def perplexity(options, folder: Path) -> None:
    brown, atis = ((lines(TEXT / f"{it}.train.txt"), TEXT / f"{it}.test.txt") for it in ("brown", "atis"))
    header("Text and order", "Kneser-Ney")
    for name, text, test, orders, tokens in [
        ("Brown", *brown, (3, 5), "words"),
        ("The benchmark corpus", options.corpus, options.test, (3, 5), "words"),
        ("ATIS", *atis, (3, 5), "words"),
        ("Brown's first 1,000 lines", brown[0][:1000], brown[1], (3, 5), "words"),
        ("Those lines three times over", 3 * brown[0][:1000], brown[1], (3,), "words"),
        ("Brown's characters", *brown, (6,), "characters"),
    ]:
        for order in orders:
            counts = library.count(text, order=order, tokens=tokens)
            compare(f"{name}, {order}", *(library.estimate(counts, method=it) for it in METHODS), test)


def sources(options, folder: Path) -> None:
    brown, atis = lines(TEXT / "brown.train.txt"), lines(TEXT / "atis.train.txt")
    words = sorted({word for line in brown + atis[:500] for word in line.split()})
    counts = [library.count(text, vocabulary=words) for text in (brown, atis[:500])]
    header("Lines to tune on", "mix")
    for dev in atis[500:1000], atis[500:550]:
        mixed = library.mix(map(library.estimate, counts), tune_on=dev)
        learned = library.estimate(counts, method="learned", tune_on=dev)
        compare(str(len(dev)), mixed, learned, TEXT / "atis.test.txt")


def pruned(options, folder: Path) -> None:
    counts = library.count(TEXT / "brown.train.txt")
    models = [library.estimate(counts, method=method) for method in METHODS]
    header("N-grams", "Kneser-Ney")
    for size in 711_879, 245_777, 69_000, 66_510:
        compare(f"{size:,}", *(library.prune(model, size=size) for model in models), TEXT / "brown.test.txt")


def utterances(name: str) -> tuple[list[np.ndarray], list[str]]:
    with np.load(SPEECH / f"{name}.npz") as arrays:
        return [arrays[key] for key in sorted(arrays)], lines(SPEECH / f"{name}.txt")


def speech(options, folder: Path) -> None:
    brown = lines(TEXT / "brown.train.txt")
    print_header("Speech and text", "Kneser-Ney", "Learned")
    for title, name, text in [
        ("AN4", "an4", SPEECH / "an4.train.txt"),
        ("Brown", "brown", brown),
        ("Brown, its first 5,000 lines", "brown", brown[:5000]),
    ]:
        frames, said = utterances(f"{name}.test")
        rates = []
        for method in METHODS:
            decoder = library.ctc.Decoder(library.train(text, method=method), SPEECH / "vocab.json")
            decoder = decoder.tuned(*utterances(f"{name}.dev"))
            rates.append(library.ctc.word_error_rate(said, decoder.decode_batch(frames)))
        print_row(title, *(f"{100 * rate:.2f}" for rate in rates))


def speed(options, folder: Path) -> None:
    run(lmgen("train", options.test, "--method", "learned", "-o", folder / "warm.arpa"))
    outputs = [folder / f"{name}.arpa" for name in (*METHODS, "lmplz")]
    ours = [lmgen("train", options.corpus, "-n", 5, "--method", it.stem, "-o", it) for it in outputs[:2]]
    theirs = ["lmplz", "-o", 5, "-S", "2G", "-T", folder, "--text", options.corpus, "--arpa", outputs[2]]
    runs = side_by_side(*ours, theirs, repeats=options.repeats, outputs=outputs)
    print_header("Text to 5-gram ARPA", "Time and peak memory", "In lmplz's time")
    for output, timing in zip(outputs, runs, strict=True):
        print_row(output.stem, timing, f"{timing.seconds / runs[-1].seconds:.2f}")


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("corpus", type=Path, help="one sentence a line")
    arguments.add_argument("test", type=Path, help="held-out text of the same kind")
    options = arguments.parse_args()
    warnings.simplefilter("ignore", library.LmgenWarning)
    with tempfile.TemporaryDirectory() as name:
        for part in (speed, sources, pruned, perplexity, speech):
            if not options.only or part.__name__ in options.only:
                part(options, Path(name))


if __name__ == "__main__":
    main()
