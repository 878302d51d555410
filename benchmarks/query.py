"""Single calls, batches and file sizes of a 5-gram, beside the `kenlm` module."""

import statistics
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import kenlm

import lmgen

from harness import parser, print_header, print_row, run

LAYOUTS = {"probing.bin": "probing", "trie.bin": "trie", "trie8.bin": "-a 255 -q 8 -b 8 trie"}
PAIRS = {
    "Full `.lmgen`": ("lmgen", "probing.bin"),
    "KenLM probing": ("probing.bin", "probing.bin"),
    "KenLM trie": ("trie.bin", "trie.bin"),
    "KenLM 8-bit trie": ("trie8.bin", "trie8.bin"),
    "8-bit `.lmgen`": ("8bit.lmgen", "trie8.bin"),
}
"""The file that lmgen reads, and the one that `kenlm` reads beside it."""


def build(corpus: Path, folder: Path) -> dict[str, Path]:
    """Return the model in each format. Files that are already in the folder are kept."""
    paths = {
        name: folder / f"{corpus.name.split('.')[0]}.5.{name}"
        for name in ("lmgen", "arpa", "8bit.lmgen", *LAYOUTS)
    }
    if not paths["lmgen"].exists():
        lmgen.save(lmgen.train(corpus, order=5), paths["lmgen"])
    for name, path in paths.items():
        if name in LAYOUTS and not path.exists():
            run(["build_binary", "-S", "1G", *LAYOUTS[name].split(), paths["arpa"], path])
        elif not path.exists():
            lmgen.save(lmgen.load(paths["lmgen"]), path, bits=8 if "8bit" in name else None)
    return paths


def seconds(calls: list[Callable[[], object]], repeats: int, clock: Callable[[], float]) -> list[float]:
    """Return the median time of each call. They take turns, so none finds its data left in the cache."""
    times: list[list[float]] = [[] for _ in calls]
    for _ in range(repeats):
        for own, call in zip(times, calls, strict=True):
            start = clock()
            call()
            own.append(clock() - start)
    return list(map(statistics.median, times))


def score_each(model, sentences):
    for sentence in sentences:
        model.score(sentence)


def word_scores(model, sentences):
    for sentence in sentences:
        model.word_scores(sentence)


def full_scores(model, sentences):
    for sentence in sentences:
        list(model.full_scores(sentence))


def steps(model, sentences):
    start = model.state()
    for words in sentences:
        state = start
        for word in words:
            _, state = model.step(state, word)


def base_scores(module, model, sentences):
    state, after = module.State(), module.State()
    for words in sentences:
        model.BeginSentenceWrite(state)
        for word in words:
            model.BaseScore(state, word, after)
            state, after = after, state


def calls(paths: dict[str, Path], test: list[str], repeats: int) -> None:
    words = [[*sentence.split(), "</s>"] for sentence in test]
    tokens = sum(map(len, words))

    def cell(ours, theirs, text, count):
        ours(text[:9])
        mine, peers = seconds([partial(ours, text), partial(theirs, text)], repeats, time.thread_time)
        return f"{mine / peers:.2f}× ({mine / count * 1e6:.2f} µs)"

    print_header("File", "`score`", "`step`", "`word_scores`", "`lmgen.kenlm`: `score`", "`BaseScore`")
    for title, (own, peer) in PAIRS.items():
        stand_in, real = lmgen.kenlm.Model(paths[own]), kenlm.Model(str(paths[peer]))
        score, step = partial(score_each, real), partial(base_scores, kenlm, real)
        print_row(
            title,
            cell(partial(score_each, stand_in.model), score, test, len(test)),
            cell(partial(steps, stand_in.model), step, words, tokens),
            cell(partial(word_scores, stand_in.model), partial(full_scores, real), test, len(test)),
            cell(partial(score_each, stand_in), score, test, len(test)),
            cell(partial(base_scores, lmgen.kenlm, stand_in), step, words, tokens),
        )


def batches(paths: dict[str, Path], train: list[str], test: list[str], repeats: int) -> None:
    print_header("File", "`score_batch`", "`kenlm`'s loop", "Faster by", "On the test text", "Processor time")
    for title, (own, peer) in PAIRS.items():
        ours, theirs = lmgen.load(paths[own]), kenlm.Model(str(paths[peer]))
        ours.score_batch(test)
        on_train, on_test = (
            [partial(ours.score_batch, it), partial(score_each, theirs, it)] for it in (train, test)
        )
        times = [seconds(pair, repeats, time.perf_counter) for pair in (on_train, on_test)]
        used = seconds(on_train, 1, time.process_time)
        ratios = (f"{peers / mine:.1f}×" for mine, peers in (*times, used))
        print_row(title, *(f"{it:.2f} s" for it in times[0]), *ratios)


def files(paths: dict[str, Path], test: list[str], repeats: int) -> None:
    print_header(
        "File", "MB", "Bytes an n-gram", "Perplexity", "Largest error a word", "`load`", "Against `kenlm`"
    )
    full = lmgen.load(paths["lmgen"])
    exact = [word.score for sentence in test for word in full.word_scores(sentence)]
    for title, (own, peer) in PAIRS.items():
        model, size = lmgen.load(paths[own]), paths[own].stat().st_size
        scores = [word.score for sentence in test for word in model.word_scores(sentence)]
        real = kenlm.Model(str(paths[peer]))
        theirs = [score for sentence in test for score, _, _ in real.full_scores(sentence)]
        error, gap = (max(abs(a - b) for a, b in zip(scores, it, strict=True)) for it in (exact, theirs))
        (opening,) = seconds([partial(lmgen.load, paths[own])], repeats, time.perf_counter)
        print_row(
            title,
            f"{size / 1e6:.1f}",
            f"{size / sum(full.sizes):.2f}",
            f"{lmgen.evaluate(model, test).perplexity:.2f}",
            f"{error:.2f}",
            f"{opening:.2f} s",
            "" if "8bit" in own else f"{gap:.0e}",
        )


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("train", type=Path)
    arguments.add_argument("test", type=Path)
    arguments.add_argument("--models", type=Path, help="a folder in which to keep the models between runs")
    options = arguments.parse_args()
    train, test = (path.read_text(encoding="utf-8").splitlines() for path in (options.train, options.test))
    with tempfile.TemporaryDirectory() as folder:
        paths = build(options.train, options.models or Path(folder))
        parts = {
            "calls": partial(calls, paths, test),
            "batches": partial(batches, paths, train, test),
            "files": partial(files, paths, test),
        }
        for name in options.only or parts:
            parts[name](options.repeats)
            print()


if __name__ == "__main__":
    main()
