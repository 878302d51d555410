"""Expected trigram counts of the ATIS lattices, beside the counting transducer, and at the paper's load."""

import gzip
import re
import tempfile
from pathlib import Path

from harness import SHARED_DATA, parser, print_header, print_row, python, run, side_by_side

FOLDER = SHARED_DATA / "lattices" / "atis"
PAPER_LATTICES, PAPER_ARCS = 41_000, 18_800_000
VOCABULARIES = 20

COUNT = """
import sys, time, lmgen
exec(sys.argv[2])
start = time.perf_counter()
lmgen.count_lattices(sys.argv[1], acoustic_scale=0.05)
print(time.perf_counter() - start)
"""
STAGES = {
    "second call": "lmgen.count_lattices(sys.argv[1])",
    "first call, after `import lmgen.counting`": "import lmgen.counting",
    "first call, after `import lmgen` alone": "",
}

TRANSDUCER = """
import collections, sys, time, lmgen, pynini
lmgen.count_lattices(sys.argv[1] + '/utt000.slf.gz')
start = time.perf_counter()
total = collections.Counter()
for lattice in lmgen.lattices.read(sys.argv[1]):
    fst = lmgen.lattices.to_fst(lattice, acoustic_scale=0.05, arc_type="log64")
    table = fst.input_symbols()
    opener, closer = (pynini.accep(marker, arc_type="log64", token_type=table) for marker in ("<s>", "</s>"))
    sentences = (opener + fst + closer).set_input_symbols(table).set_output_symbols(table)
    word = pynini.Fst()
    word.add_states(2)
    word.set_start(0).set_final(1)
    for label, _ in list(table)[1:]:
        word.add_arc(0, pynini.Arc(label, label, 0, 1))
    total.update(lmgen.counting.count_matches(sentences, word.closure(1, 3), normalize=True))
seconds = time.perf_counter() - start
fast = lmgen.count_lattices(sys.argv[1], acoustic_scale=0.05)
assert len(total) == len(fast) and all(abs(total[" ".join(x)] / c - 1) < 1e-8 for x, c in fast.items())
print(seconds)
"""

RESCORE = """
import sys, time, lmgen
model = lmgen.train(sys.argv[2])
def best(lattice):
    return lmgen.lattices.best_paths(lmgen.lattices.rescore(lattice, model), acoustic_scale=0.1)
best(next(lmgen.lattices.read(sys.argv[1])))
start = time.perf_counter()
list(map(best, lmgen.lattices.read(sys.argv[1])))
print(time.perf_counter() - start)
"""

STREAM = """
import itertools, pathlib, sys, time, lmgen
files = sorted(pathlib.Path(sys.argv[1]).iterdir())
start = time.perf_counter()
counts = lmgen.count_lattices(itertools.islice(itertools.cycle(files), int(sys.argv[2])), acoustic_scale=0.05)
print(len(counts), time.perf_counter() - start)
"""


def atis(repeats):
    commands = [python(COUNT, FOLDER, setup) for setup in STAGES.values()]
    seconds = [sorted(run(command).reported for _ in range(repeats))[repeats // 2] for command in commands]
    transducer = run(python(TRANSDUCER, FOLDER)).reported
    print_header("97 ATIS lattices", "Time", "Times as fast as the transducer")
    for stage, taken in zip(STAGES, seconds, strict=True):
        print_row(f"`count_lattices`, {stage}", f"{taken:.2f} s", f"{transducer / taken:.0f}")
    print_row("The counting transducer", f"{transducer:.1f} s", 1)


def rescore(repeats):
    (result,) = side_by_side(
        python(RESCORE, FOLDER, SHARED_DATA / "text" / "atis.train.txt"), repeats=repeats
    )
    print(f"Reading, rescoring with the ATIS trigram, and the best path: {result.reported:.2f} s")


def print_stream(folder, lattices):
    files = sorted(folder.iterdir())
    links = [gzip.decompress(file.read_bytes()).count(b"\nJ=") for file in files]
    result = run(python(STREAM, folder, lattices))
    arcs = sum(links[place % len(links)] for place in range(lattices))
    ngrams = int(result.output.split()[0])
    print_row(
        f"{lattices:,}", f"{arcs:,}", f"{ngrams:,}", f"{result.reported:.1f} s", f"{result.megabytes:,.0f} MB"
    )


def memory(_):
    print_header("Lattices", "Arcs", "N-grams", "Time", "Peak memory")
    for copies in (5, 20, 80):
        print_stream(FOLDER, 97 * copies)


def paper(_):
    """Repeat the smallest ATIS lattices that reach the paper's mean size, under several spellings."""
    texts = sorted((gzip.decompress(file.read_bytes()) for file in FOLDER.iterdir()), key=len)
    chosen, arcs = [], 0
    while not chosen or arcs / len(chosen) < 1.005 * PAPER_ARCS / PAPER_LATTICES:
        chosen.append(texts[len(chosen)])
        arcs += chosen[-1].count(b"\nJ=")
    with tempfile.TemporaryDirectory() as folder:
        for spelling in range(VOCABULARIES):
            for place, text in enumerate(chosen):
                respelled = re.sub(rb"W=(?!!)", b"W=%d_" % spelling, text)
                Path(folder, f"{spelling:02}-{place:02}.slf.gz").write_bytes(gzip.compress(respelled, 6))
        print_header("Lattices", "Arcs", "N-grams", "Time", "Peak memory")
        print_stream(Path(folder), PAPER_LATTICES)


if __name__ == "__main__":
    options = parser(__doc__).parse_args()
    run(python(COUNT, FOLDER, ""))  # compiles the kernels
    for part in (atis, rescore, memory, paper):
        if not options.only or part.__name__ in options.only:
            part(options.repeats)
