"""Time suffix automata, local grammars beside pyahocorasick, and CommandTalk beside NLTK.

Each process times its own work, after its imports. A *first call* also loads the cached kernels.
"""

import tempfile
from pathlib import Path

import lmgen

import harness
from harness import SHARED_DATA, print_header, print_row, python, side_by_side

BROWN = SHARED_DATA / "text" / "brown.train.txt"
COMMANDTALK = SHARED_DATA / "grammars" / "commandtalk.cfg.gz"
SENTENCES = SHARED_DATA / "grammars" / "commandtalk_sentences.txt"

CLOCK = """
import sys, time
def timed(work):
    start = time.perf_counter()
    result = work()
    print(time.perf_counter() - start)
    return result
"""

SUFFIXES = """
from lmgen import grammars
words = open(sys.argv[1], encoding="utf-8").read().split()
for _ in range(2):
    timed(lambda: grammars.suffix_automaton(words))
"""

PHRASES = """
phrases = open(sys.argv[1], encoding="utf-8").read().splitlines()
text = open(sys.argv[2], encoding="utf-8").read().replace("\\n", " ")
"""

OUR_MATCHES = """
from lmgen import grammars
for _ in range(2):
    grammar = timed(lambda: grammars.local_grammar(phrases, tokens=sys.argv[3]))
grammar.find(phrases[0])
print(len(timed(lambda: grammar.find(text))))
"""

# Spaces around a phrase make it match whole words only.
THEIR_MATCHES = """
import ahocorasick
if sys.argv[3] == "words":
    phrases, text = [f" {phrase} " for phrase in phrases], f" {text} "
def build():
    automaton = ahocorasick.Automaton()
    for phrase in phrases:
        automaton.add_word(phrase, phrase)
    automaton.make_automaton()
    return automaton
for _ in range(2):
    automaton = timed(build)
print(len(timed(lambda: list(automaton.iter(text)))))
"""

CASES = """
import gzip, math
cases = [line.split(":") for line in open(sys.argv[2], encoding="latin-1") if line[0].isdigit()]
def check(count_parses):
    counts = timed(lambda: [count_parses(text.split()) for _, text in cases])
    print(sum(count == int(listed) for count, (listed, _) in zip(counts, cases)))
"""

OUR_PARSES = """
from lmgen import grammars
read = lambda: grammars.read_cfg(sys.argv[1], encoding="latin-1")
compiled = timed(lambda: grammars.compile_cfg(read(), arc_type="log"))
check(lambda words: round(math.exp(-compiled.cost(words))))
"""

THEIR_PARSES = """
import nltk
grammar = timed(lambda: nltk.CFG.fromstring(gzip.open(sys.argv[1], "rt", encoding="latin-1").read()))
parser = nltk.parse.LeftCornerChartParser(grammar)
def count_parses(words):
    try:
        return sum(1 for _ in parser.parse(words))
    except ValueError:  # a word that the grammar lacks
        return 0
check(count_parses)
"""

CHANGES = """
from lmgen import grammars
compiled = grammars.compile_cfg(grammars.read_cfg(sys.argv[1], encoding="latin-1"))
timed(lambda: compiled.replace("DYNAMIC_POINT_ID", [f"hill {number}" for number in range(1000)]))
timed(lambda: compiled.with_start("UTTERANCE_DISCOURSE_COMMAND_MC"))
timed(compiled.expanded_size)
"""


def figures(run: harness.Run) -> list[float]:
    return [float(field) for field in run.output.split()]


def medians(commands: list[harness.Command], repeats: int) -> list[tuple[list[float], float]]:
    """Return the median of each figure that each command prints, and its peak memory."""
    rounds = [side_by_side(*commands, repeats=1) for _ in range(repeats)]
    return [
        (
            [sorted(column)[(repeats - 1) // 2] for column in zip(*map(figures, runs), strict=True)],
            max(run.megabytes for run in runs),
        )
        for runs in zip(*rounds, strict=True)
    ]


def suffixes(folder: Path, repeats: int) -> None:
    """The longer text is drawn from Brown's trigram model, since repeating a text makes the work easier."""
    size = len(BROWN.read_text(encoding="utf-8").split())
    longer = folder / "longer.txt"
    code = """
import sys, lmgen
words = " ".join(lmgen.train(sys.argv[1]).sample(int(sys.argv[3]) // 15, seed=0)).split()
assert len(words) >= int(sys.argv[3])
open(sys.argv[2], "w", encoding="utf-8").write(" ".join(words[: int(sys.argv[3])]))
"""
    harness.run(python(code, BROWN, longer, 10 * size))
    (short, _), (long, _) = medians([python(CLOCK + SUFFIXES, path) for path in (BROWN, longer)], repeats)
    print_header("Suffix automaton", f"{size:,} words", f"{10 * size:,} words", "Ratio")
    for title, one, ten in zip(("First call", "Later call"), short, long, strict=True):
        print_row(title, f"{one:.2f} s", f"{ten:.2f} s", f"{ten / one:.1f}")


def phrases(folder: Path, repeats: int) -> None:
    words = BROWN.read_text(encoding="utf-8").split()
    distinct = dict.fromkeys(" ".join(words[at : at + 2 + at % 4]) for at in range(0, len(words), 7))
    path = folder / "phrases.txt"
    path.write_text("\n".join(list(distinct)[:100_000]), encoding="utf-8")
    print_header("100,000 phrases", "Build, first call", "Build, later call", "Search Brown", "Matches")
    for tokens in ("words", "characters"):
        tools = {"lmgen": OUR_MATCHES, "pyahocorasick": THEIR_MATCHES}
        commands = [python(CLOCK + PHRASES + code, path, BROWN, tokens) for code in tools.values()]
        for tool, ((*seconds, matches), _) in zip(tools, medians(commands, repeats), strict=True):
            print_row(f"{tool}, {tokens}", *(f"{value:.2f} s" for value in seconds), f"{matches:,.0f}")


def commandtalk(folder: Path, repeats: int) -> None:
    tools = {"lmgen": OUR_PARSES, "NLTK": THEIR_PARSES}
    commands = [python(CLOCK + CASES + code, COMMANDTALK, SENTENCES) for code in tools.values()]
    print_header("CommandTalk", "Read and compile", "162 sentences", "Right counts", "Peak memory")
    for tool, ((read, parse, right), peak) in zip(tools, medians(commands, repeats), strict=True):
        print_row(tool, f"{read:.2f} s", f"{parse:.2f} s", f"{right:.0f}", f"{peak:.0f} MB")
    ((seconds, _),) = medians([python(CLOCK + CHANGES, COMMANDTALK)], repeats)
    print_header("Replace by 1,000 phrases", "Change the start", "Work out the full size")
    print_row(*(f"{value:.3f} s" for value in seconds))


def main() -> None:
    options = harness.parser(__doc__).parse_args()
    lmgen.grammars.suffix_automaton("compile the kernels")
    lmgen.grammars.local_grammar(["and these"]).find("and these")
    with tempfile.TemporaryDirectory() as folder:
        for part in (suffixes, phrases, commandtalk):
            if not options.only or part.__name__ in options.only:
                part(Path(folder), options.repeats)


if __name__ == "__main__":
    main()
