"""Text to a 5-gram ARPA file within a limit on memory, beside lmplz, and through Dask."""

import hashlib
import shutil
import tempfile
import threading
from contextlib import suppress
from pathlib import Path

from harness import Command, Run, lmgen, parser, print_header, print_row, python, run, side_by_side

SAMPLE = """
import itertools, sys, lmgen
model, wanted = lmgen.train(sys.argv[1], order=3), 10 * len(open(sys.argv[1], "rb").read().split())
with open(sys.argv[2], "w", encoding="utf-8") as file:
    for seed in itertools.count():
        text = "\\n".join(model.sample(50_000, seed=seed)) + "\\n"
        file.write(text)
        if (wanted := wanted - len(text.split())) <= 0:
            break
"""


def ours(corpus: Path, folder: Path, *options: object) -> Command:
    return lmgen("train", corpus, "-n", 5, "--temp-dir", folder, "-o", folder / "ours.arpa", *options)


def lmplz(corpus: Path, folder: Path, memory: int) -> Command:
    # A sample has no rare words to estimate the unigram discounts from, and it may hold <unk>.
    options = "-S", f"{memory}b", "-T", folder, "--discount_fallback", "--skip_symbols"
    return ["lmplz", "-o", 5, *options, "--text", corpus, "--arpa", folder / "lmplz.arpa"]


def run_watching_disk(command: Command, folder: Path) -> tuple[Run, int]:
    """Run a command. Also return the most bytes that it held in files with no name."""
    before, peak, done = shutil.disk_usage(folder).used, 0, threading.Event()

    def watch() -> None:
        nonlocal peak
        while not done.wait(0.25):
            with suppress(FileNotFoundError):
                used = shutil.disk_usage(folder).used - before
                peak = max(peak, used - sum(path.stat().st_size for path in folder.iterdir()))

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        return run(command), peak
    finally:
        done.set()
        watcher.join()


def take_digest(path: Path) -> str:
    """Return a file's checksum, and remove it."""
    with path.open("rb") as file:
        digest = hashlib.file_digest(file, "sha1").hexdigest()
    path.unlink()
    return digest


def small(corpus: Path, folder: Path, repeats: int) -> None:
    commands = ours(corpus, folder, "--memory", "500MB"), lmplz(corpus, folder, 500 * 10**6)
    outputs = [folder / "ours.arpa", folder / "lmplz.arpa"]
    own, theirs = side_by_side(*commands, repeats=repeats, outputs=outputs)
    print_row("The corpus, 500 MB", own, theirs, f"{theirs.seconds / own.seconds:.1f}×")
    for path in outputs:
        path.unlink()


def large(corpus: Path, sample: Path, folder: Path, repeats: int) -> None:
    arpa = folder / "ours.arpa"
    commands = ours(corpus, folder, "--memory", "2GB"), ours(corpus, folder)
    limited, unlimited = side_by_side(*commands, repeats=repeats, outputs=[arpa, arpa])
    arpa.unlink()
    own, disk = run_watching_disk(ours(sample, folder, "--memory", "2GB"), folder)
    with arpa.open() as file:
        ngrams = sum(int(line.partition("=")[2]) for line in file.readlines(200) if line.startswith("ngram"))
    size = arpa.stat().st_size
    arpa.unlink()
    theirs = run(lmplz(sample, folder, 2 * 10**9))
    (folder / "lmplz.arpa").unlink()
    print_row("Ten times the words, 2 GB", own, theirs, f"{theirs.seconds / own.seconds:.1f}×")
    for name, base in (("2 GB", limited), ("in memory", unlimited)):
        print_row(f"The corpus, {name}", base, "", f"ten times the words: {own.seconds / base.seconds:.1f}×")
    print_row(f"{ngrams:,} n-grams", f"{disk / 1e9:.1f} GB temporary, {size / 1e9:.1f} GB ARPA", "", "")


def cluster(corpus: Path, folder: Path) -> None:
    from dask.distributed import LocalCluster

    run(ours(corpus, folder))
    expected = take_digest(folder / "ours.arpa")
    quiet = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None, scheduler_kwargs=quiet
    ) as workers:
        own = run(ours(corpus, folder, "--memory", "500MB", "--scheduler", workers.scheduler_address))
    verdict = "the same bytes" if take_digest(folder / "ours.arpa") == expected else "DIFFERENT BYTES"
    print_row("The corpus, two Dask workers, 500 MB for the client", own, "", verdict)


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("corpus", type=Path, help="one sentence a line")
    arguments.add_argument("--sample", type=Path, help="where the large corpus is kept between runs")
    options = arguments.parse_args()
    chosen = options.only or ("small", "large", "cluster")
    print_header("Work", "lmgen", "`lmplz`", "Ratio")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        run(python("import lmgen, io; lmgen.save(lmgen.train(['a b']), io.BytesIO())"))  # compiles kernels
        if "small" in chosen:
            small(options.corpus, folder, options.repeats)
        if "cluster" in chosen:
            cluster(options.corpus, folder)
        if "large" in chosen:
            sample = options.sample or folder / "sample.txt"
            if not sample.exists():
                run(python(SAMPLE, options.corpus, sample))
            work = Path(tempfile.mkdtemp(dir=folder))
            large(options.corpus, sample, work, options.repeats)


if __name__ == "__main__":
    main()
