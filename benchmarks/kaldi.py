"""`lmgen kaldi-lang` beside Kaldi's arpa2fst: the time to make G, and how right HCLG then is."""

import os
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np

import lmgen as library

from harness import SHARED_DATA, lmgen, parser, print_header, print_row, run, side_by_side

sys.path.append(os.fspath(Path(__file__).resolve().parent.parent / "tests"))
import peers
from kaldi_support import arc_count, best_costs, costs_with_silence, hclg

TOLERANCE = 0.02


def arpa2fst(arpa: Path, lang: Path, graph: Path) -> list[object]:
    return ["arpa2fst", "--disambig-symbol=#0", f"--read-symbol-table={lang / 'words.txt'}", arpa, graph]


def speed(corpus: Path, folder: Path, repeats: int) -> None:
    print_header("Trigram", "`lmgen kaldi-lang`", "`arpa2fst`", "Ratio")
    arpa, lang, out = folder / "lm.arpa", folder / "lang", folder / "lang_test"
    for method in ("kneser_ney", "katz"):
        run(lmgen("train", corpus, "--method", method, "-o", arpa))
        if not lang.exists():
            library.lexicon.write(library.lexicon.from_spellings(library.load(arpa), silence="SIL"), lang)
        commands = lmgen("kaldi-lang", arpa, lang, out), arpa2fst(arpa, lang, folder / "G.fst")
        ours, theirs = side_by_side(*commands, repeats=repeats, outputs=[out / "G.fst", folder / "G.fst"])
        print_row(f"`{method}`", ours, theirs, f"{theirs.seconds / ours.seconds:.1f}×")


def models() -> dict[str, library.LanguageModel]:
    text, found = SHARED_DATA / "text/atis.train.txt", {}
    for method in ("katz", "kneser_ney"):
        for order in (3, 4):
            found[f"`{method}`, order {order}"] = model = library.train(text, order=order, method=method)
            found[f"`{method}`, order {order}, pruned"] = library.prune(model, threshold=1e-5)
    classes = library.classes.read(SHARED_DATA / "text/atis.classes.tsv")
    return found | {"Class trigram": library.classes.train(text, classes)}


def exactness(_: Path, folder: Path, repeats: int) -> None:
    peers.marked = True
    lang, test = SHARED_DATA / "kaldi/lang", (SHARED_DATA / "text/atis.test.txt").read_text().splitlines()
    print_header(
        "ATIS model", "Tree", "Off, lmgen", "Largest error", "Off, `arpa2fst`", "Arcs, to `arpa2fst`'s"
    )
    for name, model in models().items():
        sentences = [line for line in test if all(word in model.vocabulary for word in line.split())][:100]
        library.kaldi.write_lang(model, lang, folder / "ours")
        sides = [folder / "ours"]
        if isinstance(model, library.BackoffModel):
            library.save(model, folder / "lm.arpa")
            library.kaldi.write_lang(model, lang, folder / "theirs", backoff="disambig")
            run(arpa2fst(folder / "lm.arpa", lang, folder / "theirs/G.fst"))
            sides.append(folder / "theirs")
        for tree, context in (("Monophone", 1), ("Triphone", 3)):
            graphs = [hclg(side, side / "graph", context=context) for side in sides]
            costs = [best_costs(graph, lang / "words.txt", sentences) for graph in graphs]
            errors = np.abs(costs - costs_with_silence(model, sentences))
            off, arcs = (errors > TOLERANCE).sum(axis=1), list(map(arc_count, graphs))
            theirs = (off[1], f"{arcs[0] / arcs[1]:.3f}") if len(sides) > 1 else ("", "")
            print_row(name, tree, off[0], f"{errors[0].max():.4f}", *theirs)
            if off[0]:  # see whether that is Kaldi's own rounding
                finer = hclg(sides[0], sides[0] / "graph", context=context, delta=1e-6)
                again = abs(
                    best_costs(finer, lang / "words.txt", sentences) - costs_with_silence(model, sentences)
                )
                print_row(
                    "The same, `--delta=1e-6`", tree, (again > TOLERANCE).sum(), f"{again.max():.4f}", "", ""
                )


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("corpus", type=Path, help="for the speed part: one sentence a line")
    options = arguments.parse_args()
    warnings.simplefilter("ignore", library.LmgenWarning)
    for part in (speed, exactness):
        if not options.only or part.__name__ in options.only:
            with tempfile.TemporaryDirectory() as folder:
                part(options.corpus, Path(folder), options.repeats)


if __name__ == "__main__":
    main()
