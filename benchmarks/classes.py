"""Class models on ATIS: their perplexity, and their speed beside plain composition in pynini."""

import random
import statistics
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import pynini

import lmgen
from lmgen import classes
from lmgen.classes import Tagger

import harness

TEXT = harness.SHARED_DATA / "text"
TRAIN, TEST, CLASSES = (TEXT / f"atis.{part}" for part in ("train.txt", "test.txt", "classes.tsv"))
OPTIONAL_WEIGHTS = (None, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5)


def seconds(call: Callable[[], object], clock: Callable[[], float] = time.perf_counter) -> float:
    start = clock()
    call()
    return clock() - start


def names(count: int, seed: int) -> list[str]:
    """Return names of two random words. Hardly any word repeats, which is the worst case."""
    generator = random.Random(seed)
    return [" ".join("".join(generator.choices("abcdefghijklmnop", k=7)) for _ in "12") for _ in range(count)]


def train_by_composition(lines: list[str], definitions: classes.Classes) -> lmgen.BackoffModel:
    """Compile the rules over all the words, compose each sentence with them, and count the lattices."""
    rules = Tagger(definitions).transducer({word for line in lines for word in line.split()})
    words = rules.input_symbols().copy()
    rules.set_input_symbols(None).set_output_symbols(None)
    sentences = (pynini.accep(line, token_type=words, arc_type="log") for line in lines)
    lattices = (pynini.compose(sentence, rules).project("output") for sentence in sentences)
    return lmgen.estimate(lmgen.count_lattices(lattices, order=3, symbols=words))


def choose_optional(definitions: classes.Classes) -> float | None:
    """Return the `optional=` whose trigram best predicts the last fifth of the training text."""
    lines = TRAIN.read_text(encoding="utf-8").splitlines()
    cut = len(lines) * 4 // 5
    held_out = {}
    harness.print_header("`optional=`", "Held-out perplexity")
    for weight in OPTIONAL_WEIGHTS:
        model = classes.train(lines[:cut], definitions, order=3, tagger=Tagger(definitions, optional=weight))
        held_out[weight] = lmgen.evaluate(model, lines[cut:]).perplexity
        harness.print_row(str(weight), f"{held_out[weight]:.3f}")
    print()
    return min(held_out, key=held_out.__getitem__)


def perplexity(_: int) -> None:
    definitions = classes.read(CLASSES)
    weight = choose_optional(definitions)
    optional = {"tagger": Tagger(definitions, optional=weight)}
    rows = {
        "Classes, default": {},
        "Longest match": {"tagger": Tagger(definitions, longest=True)},
        "Right to left": {"tagger": Tagger(definitions, direction="right_to_left")},
        "`iterations=3`": {"iterations": 3},
        f"`optional={weight}`": optional,
        f"`optional={weight}` and `iterations=3`": {**optional, "iterations": 3},
    }
    harness.print_header("Model", "Bigram", "Trigram")
    for title, options in {"Words alone": None, **rows}.items():
        models = (
            lmgen.train(TRAIN, order=n)
            if options is None
            else classes.train(TRAIN, definitions, order=n, **options)
            for n in (2, 3)
        )
        harness.print_row(title, *(f"{lmgen.evaluate(model, TEST).perplexity:.3f}" for model in models))


def speed(repeats: int) -> None:
    lines, definitions = TRAIN.read_text(encoding="utf-8").splitlines(), classes.read(CLASSES)
    contacts, others = names(100_000, 0), names(100_000, 1)
    more = lines + [f"book a flight for {name}" for name in contacts[:200]]
    small = classes.train(lines, definitions)

    def train_large() -> classes.ClassModel:
        return classes.train(more, definitions | {"<name>": contacts}, store_once=["<name>"])

    def graph_by_composition(model: classes.ClassModel) -> object:
        return classes.compose(lmgen.to_fst(model.ngrams), classes.expansion(model))

    large = train_large()
    rows = {
        "Train on ATIS": (
            lambda: classes.train(TRAIN, classes.read(CLASSES)),
            lambda: train_by_composition(lines, definitions),
        ),
        "Its graph": (lambda: lmgen.to_fst(small), lambda: graph_by_composition(small)),
        "Train with 100,000 names": (
            train_large,
            lambda: train_by_composition(more, definitions | {"<name>": contacts}),
        ),
        "The graph with those names": (lambda: lmgen.to_fst(large), lambda: graph_by_composition(large)),
        "Swap the names and score a sentence": (
            lambda: large.with_classes({"<name>": others}).score("hello"),
        ),
        "Score a million words": (lambda: small.score_batch(lines * 18),),
    }
    harness.print_header("Work", "lmgen", "Plain composition")
    for title, (ours, *plain) in rows.items():
        ours()  # loads the kernels
        median = statistics.median(seconds(ours) for _ in range(repeats))
        harness.print_row(title, f"{median:.2f} s", f"{seconds(plain[0]):.2f} s" if plain else "")
    with tempfile.TemporaryDirectory() as folder:
        command = harness.lmgen("train-classes", TRAIN, "--classes", CLASSES, "-o", Path(folder) / "m.lmgen")
        (run,) = harness.side_by_side(command, repeats=repeats)
        harness.print_row("`lmgen train-classes` on ATIS, the whole process", f"{run.seconds:.2f} s", "")


def queries(repeats: int) -> None:
    lines, definitions = TRAIN.read_text(encoding="utf-8").splitlines(), classes.read(CLASSES)
    sentences = TEST.read_text(encoding="utf-8").splitlines()
    models = {
        "Words alone": lmgen.train(lines),
        "Class model": classes.train(lines, definitions),
        "VNSA": lmgen.vnsa.train(lines),
        "Class VNSA": lmgen.vnsa.train(lines, classes=definitions),
    }

    def each(call: Callable[..., object], *columns: list) -> str:
        call(*(column[0] for column in columns))  # loads the kernels
        times = [seconds(lambda: list(map(call, *columns)), time.process_time) for _ in range(repeats)]
        return f"{1e6 * statistics.median(times) / len(columns[0]):.1f} µs"

    harness.print_header("Model", "`score`", "`step`", "`predict`")
    histories = [sentence.split()[:3] for sentence in sentences]
    words = [[*sentence.split(), "</s>"][len(it)] for sentence, it in zip(sentences, histories, strict=True)]
    for title, model in models.items():
        steps = each(model.step, list(map(model.state, histories)), words)
        harness.print_row(title, each(model.score, sentences), steps, each(model.predict, histories))


def main() -> None:
    options = harness.parser(__doc__).parse_args()
    warnings.simplefilter("ignore", lmgen.LmgenWarning)
    for part in (perplexity, speed, queries):
        if not options.only or part.__name__ in options.only:
            part(options.repeats)
            print()


if __name__ == "__main__":
    main()
