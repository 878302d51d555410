"""Pruning and mixing: perplexity at SRILM's sizes, and speed beside IRSTLM. Needs Debian's irstlm."""

import filecmp
import tempfile
from pathlib import Path

import lmgen as library

from harness import SHARED_DATA, lmgen, parser, print_header, print_row, run, side_by_side

BROWN_TRAIN, BROWN_TEST = (SHARED_DATA / "text" / f"brown.{part}.txt" for part in ("train", "test"))
THRESHOLDS = (1e-7, 1e-6, 1e-5)
SIZES = (711_879, 245_777, 66_510)  # at each threshold, the smaller of SRILM's two models


def perplexity(model: library.BackoffModel, text: Path) -> str:
    return f"{library.evaluate(model, text).perplexity:.2f}"


def summary(model: library.BackoffModel, text: Path) -> str:
    return f"{sum(model.sizes):,}; {perplexity(model, text)}"


def quality(options, folder: Path) -> None:
    counts = library.count(BROWN_TRAIN)
    models = {method: library.estimate(counts, method=method) for method in ("katz", "kneser_ney")}
    print_header("Threshold", *models)
    for threshold in THRESHOLDS:
        pruned = (library.prune(lm, threshold=threshold, method="relative_entropy") for lm in models.values())
        print_row(threshold, *(summary(lm, BROWN_TEST) for lm in pruned))
    print_header("Pruning", *(f"{size:,}" for size in SIZES))
    ways = {name: {"method": name} for name in ("relative_entropy", "weighted_difference", "count", "refit")}
    for name, way in (ways | {"refit, with counts": {"counts": counts}}).items():
        pruned = (library.prune(models["kneser_ney"], size=size, **way) for size in SIZES)
        print_row(name, *(perplexity(lm, BROWN_TEST) for lm in pruned))
    lowered = (library.lower_order(models["kneser_ney"], 2, refit=refit) for refit in (True, False))
    print("Lowered to a bigram, refitted and not:", *(perplexity(lm, BROWN_TEST) for lm in lowered))


def trigram(corpus: Path, folder: Path) -> Path:
    path = folder / f"{corpus.stem}.arpa"
    if not path.exists():
        run(lmgen("train", corpus, "-o", path))
    return path


def pruning(options, folder: Path) -> None:
    arpa = trigram(options.corpus, folder)
    outputs = [folder / f"{name}.arpa" for name in ("refit", "relative_entropy", "prune-lm")]
    ours = [lmgen("prune", arpa, "--threshold", 1e-7, "--method", out.stem, "-o", out) for out in outputs[:2]]
    theirs = ["irstlm", "prune-lm", "--threshold=1e-7", arpa, outputs[2]]
    runs = side_by_side(*ours, theirs, repeats=options.repeats, outputs=outputs)
    print_header("Pruning at 1e-7", "Time", "N-grams; perplexity")
    for output, timing in zip(outputs, runs, strict=True):
        print_row(output.stem, timing, summary(library.load(output, clamp=True), options.test))


def memory(options, folder: Path) -> None:
    models = [folder / f"5.{suffix}" for suffix in ("lmgen", "arpa")]
    run(lmgen("train", options.corpus, "-n", 5, "-o", models[0]))
    run(lmgen("convert", *models))
    print_header("Pruning the 5-gram at 1e-7", "No limit", "--memory 500MB", "The same bytes")
    for model in models:
        outputs = [folder / f"{name}.arpa" for name in ("free", "held")]
        free, held = (lmgen("prune", model, "--threshold", 1e-7, "-o", output) for output in outputs)
        runs = side_by_side(free, [*held, "--memory", "500MB"], repeats=options.repeats, outputs=outputs)
        print_row(f"From {model.suffix}", *runs, filecmp.cmp(*outputs, shallow=False))


def mixing(options, folder: Path) -> None:
    parts = [trigram(corpus, folder) for corpus in (options.corpus, BROWN_TRAIN)]
    listing, wrapped, tuned, output = (folder / name for name in ("parts", "text", "tuned", "mixed.arpa"))
    listing.write_text("LMINTERPOLATION 2\n" + "".join(f"0.5 {part}\n" for part in parts))
    wrapped.write_text("".join(f"<s> {line} </s>\n" for line in BROWN_TEST.read_text().splitlines()))
    ours, theirs = side_by_side(
        lmgen("mix", *parts, "--tune-on", wrapped, "-o", output),
        ["irstlm", "interpolate-lm", listing, tuned, f"--learn={wrapped}"],
        repeats=options.repeats,
        outputs=[output, tuned],
    )
    print_header("Mixing", "Time")
    print_row("lmgen mix: tunes, merges and writes", ours)
    print_row("interpolate-lm: only tunes", theirs)


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("corpus", type=Path, help="one sentence a line")
    arguments.add_argument("test", type=Path, help="held-out text of the same kind")
    options = arguments.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        # Fill the cache of kernels.
        (folder / "tiny.txt").write_text("a b\n")
        run(lmgen("prune", trigram(folder / "tiny.txt", folder), "--size", 6))
        for part in (pruning, memory, mixing, quality):
            if not options.only or part.__name__ in options.only:
                part(options, folder)


if __name__ == "__main__":
    main()
