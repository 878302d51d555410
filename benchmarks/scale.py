"""Text to a 5-gram ARPA file within a limit on memory, beside lmplz, and through Dask."""

import hashlib
import resource
import shutil
import statistics
import tempfile
import threading
import time
from collections import Counter
from contextlib import suppress
from itertools import chain
from pathlib import Path
from typing import NamedTuple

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

PARTITIONED = """
import sys, lmgen, lmgen._base.limits
lmgen._base.limits.MAX_NGRAMS = 10**7
lmgen.train_arpa(sys.argv[1], sys.argv[2], order=5, memory="500MB")
"""

CONVERSIONS = (
    "lm.lmgen",
    "lm.lmgen --bits 8",
    "lm.binary",
    "G.fst --backoff disambig",
    "G.fst",
    "G.fst --arc-type log",
)

STEPS = {
    "Reading and counting": "read_text words_of count_block",
    "Partitioning and adding up": "sample split sum certain",
    "Finding suffixes": "send_suffixes link",
    "Smoothing": "counts_to_smooth summaries smooth_order smooth_top kept cut",
    "Writing lines": "lines",
}
WORD_STEPS = "all_words chosen words_to_smooth smooth_words all_unigrams"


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


def small(title: str, command: Command, corpus: Path, folder: Path, repeats: int) -> None:
    outputs = [folder / "ours.arpa", folder / "lmplz.arpa"]
    own, theirs = side_by_side(command, lmplz(corpus, folder, 500 * 10**6), repeats=repeats, outputs=outputs)
    print_row(title, own, theirs, f"{theirs.seconds / own.seconds:.1f}×")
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


def converting(corpus: Path, folder: Path) -> None:
    """Convert the ARPA file to each other format, with a limit and without, and see that the bytes agree."""
    run(ours(corpus, folder))
    print_header("Output", "`--memory 300MB`", "No limit")
    for name, *options in map(str.split, CONVERSIONS):
        command = lmgen("convert", folder / "ours.arpa", folder / name, *options)
        runs, digests = [], set()
        for limit in ("--memory", "300MB", "--temp-dir", folder), ():
            runs.append(run([*command, *limit]))
            digests.add(take_digest(folder / name))
        if len(digests) > 1:
            raise SystemExit(f"the limit changed the bytes of {name}")
        print_row(f"`{' '.join([name, *options])}`", *runs)
    (folder / "ours.arpa").unlink()


class Shared(NamedTuple):
    """A run on a cluster, and the processor seconds of each part of it."""

    run: Run
    client: float
    scheduler: float
    workers: float
    steps: Counter[str]  # the workers' time in each kind of task
    tasks: int

    @property
    def share(self) -> float:
        """The client's part of all processor time."""
        return self.client / (self.client + self.scheduler + self.workers)


def time_tasks() -> list[tuple[str, float]]:
    """On a worker, note the processor time of each task from now on. Return those noted before."""
    from lmgen.distributed import _jobs as jobs

    untimed, noted, earlier = getattr(jobs._run, "untimed", jobs._run), [], getattr(jobs._run, "noted", [])

    def timed(flags, function, *row):
        start = time.thread_time()
        result = untimed(flags, function, *row)
        noted.append((jobs._name_of(function), time.thread_time() - start))
        return result

    jobs._run, timed.untimed, timed.noted = timed, untimed, noted
    return earlier


def run_on(client, command: Command, environment: dict[str, str]) -> Shared:
    """Run a command whose scheduler is in this process."""

    def clocks() -> list[float]:
        children = resource.getrusage(resource.RUSAGE_CHILDREN)
        workers = sum(client.run(time.process_time).values())
        return [children.ru_utime + children.ru_stime, time.process_time(), workers]

    client.run(time_tasks)
    before, steps, scheduler = clocks(), Counter(), client.cluster.scheduler
    tasks = scheduler.n_tasks
    own = run([*command, "--scheduler", scheduler.address], environment)
    used = [after - start for after, start in zip(clocks(), before, strict=True)]
    for name, seconds in chain(*client.run(time_tasks).values()):
        steps[name] += seconds
    return Shared(own, *used, steps, scheduler.n_tasks - tasks)


def cluster(corpus: Path, folder: Path, repeats: int) -> None:
    from dask.distributed import LocalCluster

    # pip writes the bytecode of what it installs, but uv does not, and Dask takes a second to compile.
    environment = {"PYTHONPYCACHEPREFIX": str(folder / "bytecode"), "PYTHONDONTWRITEBYTECODE": ""}
    tiny = folder / "tiny.txt"
    tiny.write_text("a b c d e\n")
    quiet = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    print_header(
        "Output", "One process", "Two workers", "Ratio", "Client, scheduler, workers", "Client's share"
    )
    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs=quiet,
        ) as workers,
        workers.get_client() as client,
    ):
        for name in "lm.lmgen", "lm.arpa":
            command = lmgen("train", corpus, "-n", 5, "-o", output := folder / name)
            alone, shared, digests = [], [], set()
            for _ in range(repeats + 1):  # the first loads the workers' kernels
                alone.append(run(command, environment))
                digests.add(take_digest(output))
                shared.append(run_on(client, command, environment))
                digests.add(take_digest(output))
            if len(digests) > 1:
                raise SystemExit(f"the cluster wrote other bytes in {name}")
            one, two = statistics.median_low(alone[1:]), statistics.median_low(shared[1:])
            parts = f"{two.client:.1f}, {two.scheduler:.1f}, {two.workers:.1f} s"
            print_row(
                f"`{name}`", one, two.run, f"{two.run.seconds / one.seconds:.1f}×", parts, f"{two.share:.0%}"
            )
        idle = run_on(client, lmgen("train", tiny, "-n", 5, "-o", output), environment)
    print(f"\nThe client takes {idle.client:.1f} s for a corpus of one line.\n")
    ngrams = run(python("import sys, lmgen; print(sum(lmgen.count(sys.argv[1], order=5).sizes))", corpus))
    project(two, idle, len(corpus.read_bytes().split()), int(ngrams.reported))


def project(job: Shared, idle: Shared, words: int, ngrams: int) -> None:
    """Print how long the ARPA file of ten billion words would take, from the work of each task."""
    growth = 1e10 / words

    def took(*names: str) -> float:
        return sum(job.steps[name] for name in " ".join(names).split())

    shared = {title: took(names) for title, names in STEPS.items()}
    shared["Dask's own work, and moving data"] = job.workers - took(*STEPS.values(), WORD_STEPS)
    rows = [(title, seconds, [seconds * growth / it for it in (8, 64)]) for title, seconds in shared.items()]
    # Five exchanges of two stages, in which each partition sends to the square root of their number.
    tasks = 10 * (ngrams * growth / 2**25) ** 1.5 + ngrams * growth / 2**18
    for title, seconds, factor in (
        ("Vocabulary and unigrams, on one worker", took(WORD_STEPS), growth**0.5),
        ("The scheduler", job.scheduler, tasks / job.tasks),
        ("Joining, in the client", job.client - idle.client, growth),
    ):
        rows.append((title, seconds, [seconds * factor] * 2))
    print_header("Step", "Measured", "8 workers", "64 workers")
    for title, seconds, projected in rows:
        print_row(title, f"{seconds:.2f} s", *(f"{it / 60:.1f} min" for it in projected))
    totals = map(sum, zip(*(row[2] for row in rows), strict=True))
    print_row("All, one after another", "", *(f"{it / 60:.0f} min" for it in totals))


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("corpus", type=Path, help="one sentence a line")
    arguments.add_argument("--sample", type=Path, help="where the large corpus is kept between runs")
    options = arguments.parse_args()
    chosen = options.only or ("small", "partitioned", "large", "converting", "cluster")
    print_header("Work", "lmgen", "`lmplz`", "Ratio")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        run(python("import lmgen, io; lmgen.save(lmgen.train(['a b']), io.BytesIO())"))  # compiles kernels
        if "small" in chosen:
            command = ours(options.corpus, folder, "--memory", "500MB")
            small("The corpus, 500 MB", command, options.corpus, folder, options.repeats)
        if "partitioned" in chosen:
            command = python(PARTITIONED, options.corpus, folder / "ours.arpa")
            small("The same, in partitions", command, options.corpus, folder, options.repeats)
        if "large" in chosen:
            sample = options.sample or folder / "sample.txt"
            if not sample.exists():
                run(python(SAMPLE, options.corpus, sample))
            work = Path(tempfile.mkdtemp(dir=folder))
            large(options.corpus, sample, work, options.repeats)
        if "converting" in chosen:
            print()
            converting(options.corpus, folder)
        if "cluster" in chosen:
            print()
            cluster(options.corpus, folder, options.repeats)


if __name__ == "__main__":
    main()
