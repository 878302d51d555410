"""Text to ARPA, reading, scoring and G.fst, beside KenLM and kaldilm. Needs lmplz and build_binary."""

import tempfile
from pathlib import Path

from harness import Run, lmgen, parser, print_header, print_row, python, run, side_by_side

SCORE = """
import sys
{setup}
sentences = open(sys.argv[2]).read().splitlines()
{score}
"""
OUR_SCORES = SCORE.format(
    setup="import lmgen; lm = lmgen.load(sys.argv[1])", score="lm.score_batch(sentences)"
)
THEIR_SCORES = SCORE.format(
    setup="import kenlm; lm = kenlm.Model(sys.argv[1])", score="[lm.score(line) for line in sentences]"
)
KALDILM = """
import sys, kaldilm
kaldilm.arpa2fst(sys.argv[1], sys.argv[2], disambig_symbol="#0", max_order=-1)
"""
OPEN = """
import sys, time
from lmgen import load
start = time.perf_counter()
load(sys.argv[1])
print(time.perf_counter() - start)
"""


def compare(work: str, ours: Run, peer: str, theirs: Run) -> None:
    print_row(work, ours, peer, theirs, f"{theirs.seconds / ours.seconds:.1f}×")


def lmplz(corpus: Path, order: int, arpa: Path) -> list[object]:
    return ["lmplz", "-o", order, "-S", "2G", "-T", arpa.parent, "--text", corpus, "--arpa", arpa]


def training(corpus: Path, folder: Path, repeats: int) -> None:
    ours, theirs = folder / "ours.arpa", folder / "lmplz.arpa"
    train = lmgen("train", corpus, "-n", 5)
    commands = [*train, "-o", ours], ["sh", "-c", 'exec "$@" > "$0"', ours, *train], lmplz(corpus, 5, theirs)
    synced, unsynced, peer = side_by_side(*commands, repeats=repeats, outputs=[ours, ours, theirs])
    compare("Text to 5-gram ARPA", synced, "`lmplz -S 2G`", peer)
    compare("The same through standard output, not waiting for the disk", unsynced, "`lmplz -S 2G`", peer)


def five_gram(corpus: Path, path: Path) -> Path:
    """Make one of the 5-gram files, unless an earlier part has."""
    if not path.exists():
        run(lmplz(corpus, 5, path) if path.stem == "lmplz" else lmgen("train", corpus, "-n", 5, "-o", path))
    return path


def reading(corpus: Path, folder: Path, repeats: int) -> None:
    for name, work in (("ours", "Read that ARPA file"), ("lmplz", "Read the unsorted one of `lmplz`")):
        arpa = five_gram(corpus, folder / f"{name}.arpa")
        ours = python("import sys, lmgen; lmgen.load(sys.argv[1])", arpa)
        theirs = python("import sys, kenlm; kenlm.Model(sys.argv[1])", arpa)
        runs = side_by_side(ours, theirs, repeats=repeats)
        compare(work, runs[0], "`kenlm.Model`", runs[1])


def scoring(corpus: Path, folder: Path, repeats: int) -> None:
    native, binary = five_gram(corpus, folder / "ours.lmgen"), folder / "kenlm.bin"
    run(["build_binary", five_gram(corpus, folder / "ours.arpa"), binary])
    commands = python(OUR_SCORES, native, corpus), python(THEIR_SCORES, binary, corpus)
    ours, theirs = side_by_side(*commands, repeats=repeats)
    compare("Score the training text, from each binary file", ours, "`kenlm.Model.score`", theirs)
    opened = sorted(run(python(OPEN, native)).reported for _ in range(repeats))[repeats // 2]
    print_row("Open the 5-gram `.lmgen` file and verify it, after import", f"{opened:.3f} s", "", "", "")


def graph(corpus: Path, folder: Path, repeats: int) -> None:
    arpa, outputs = folder / "trigram.arpa", [folder / f"{name}.fst" for name in ("ours", "pynini", "kaldi")]
    run(lmgen("train", corpus, "-o", arpa))
    code = "import sys, lmgen; lmgen.to_fst(lmgen.load(sys.argv[1]), backoff='disambig').write(sys.argv[2])"
    commands = (
        lmgen("convert", arpa, outputs[0], "--backoff", "disambig"),
        python(code, arpa, outputs[1]),
        python(KALDILM, arpa, outputs[2]),
    )
    direct, through_pynini, theirs = side_by_side(*commands, repeats=repeats, outputs=outputs)
    compare("Trigram ARPA to G.fst", direct, "`kaldilm`", theirs)
    compare("The same through a `pynini.Fst`", through_pynini, "`kaldilm`", theirs)


def starting(corpus: Path, folder: Path, repeats: int) -> None:
    print_row("`import lmgen`", *side_by_side(python("import lmgen"), repeats=repeats), "", "", "")
    train, cache = python("import lmgen; lmgen.train(['a b'])"), {"NUMBA_CACHE_DIR": str(folder / "cache")}
    print_row("First `train` of one sentence, compilation included", run(train, cache), "", "", "")
    print_row("The same again", sorted(run(train, cache) for _ in range(repeats))[repeats // 2], "", "", "")
    print_row("`lmgen compile`", run(lmgen("compile"), {"NUMBA_CACHE_DIR": str(folder / "all")}), "", "", "")
    print_row("`lmgen --help`", *side_by_side(lmgen("--help"), repeats=repeats), "", "", "")


PARTS = (training, reading, scoring, graph, starting)


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("corpus", type=Path, help="one sentence a line")
    options = arguments.parse_args()
    print_header("Work", "lmgen", "Peer", "Its time", "Ratio")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        # Fill the cache of kernels.
        (folder / "tiny.txt").write_text("a b\n")
        run(lmgen("train", folder / "tiny.txt", "-o", folder / "tiny.arpa"))
        run(lmgen("ppl", folder / "tiny.arpa", folder / "tiny.txt"))
        run(lmgen("convert", folder / "tiny.arpa", folder / "tiny.fst", "--backoff", "disambig"))
        for part in PARTS:
            if not options.only or part.__name__ in options.only:
                part(options.corpus, folder, options.repeats)


if __name__ == "__main__":
    main()
