"""The speed of VNSAs beside the Katz model, on the Brown corpus."""

import statistics
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import lmgen
from lmgen import vnsa

import harness


def medians(repeats: int, *calls: Callable[[], object]) -> list[float]:
    """Time the calls in turn, after a round that loads their kernels."""
    seconds: list[list[float]] = [[] for _ in calls]
    for _ in range(repeats + 1):
        for call, samples in zip(calls, seconds, strict=True):
            start = time.perf_counter()
            call()
            samples.append(time.perf_counter() - start)
    return [statistics.median(samples[1:]) for samples in seconds]


def main() -> None:
    parser = harness.parser(__doc__)
    parser.add_argument("--text", type=Path, default=harness.SHARED_DATA / "text" / "brown.train.txt")
    options = parser.parse_args()
    warnings.simplefilter("ignore", lmgen.LmgenWarning)
    text = options.text
    lines = text.read_text(encoding="utf-8").splitlines()
    words = 0
    sentences = []
    while words < 1_000_000:
        sentences.append(lines[len(sentences) % len(lines)])
        words += len(sentences[-1].split())
    katz, model = lmgen.train(text, method="katz"), vnsa.train(text, beta=0.6)

    def train_katz() -> object:
        return lmgen.train(text, method="katz")

    def score_katz() -> object:
        return katz.score_batch(sentences)

    rows = {
        "train": ("Train, β given", lambda: vnsa.train(text, beta=0.6), train_katz),
        "tune": ("Train, β by five-fold cross-validation", lambda: vnsa.train(text), train_katz),
        "forward": ("Score a million words, forward", lambda: model.score_batch(sentences), score_katz),
        "viterbi": ("The same, Viterbi", lambda: model.score_batch(sentences, viterbi=True), score_katz),
    }
    harness.print_header("Work", "VNSA", "Katz", "Ratio")
    for name, (title, *calls) in rows.items():
        if name in (options.only or rows):
            ours, theirs = medians(options.repeats, *calls)
            harness.print_row(title, f"{ours:.2f} s", f"{theirs:.2f} s", f"{ours / theirs:.2f}")


if __name__ == "__main__":
    main()
