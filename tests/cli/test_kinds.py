"""The commands take every kind of model, and give what the functions give."""

import shlex

import pytest

import lmgen

TEXT = ["call ann", "call bob smith now", "fly to rome", "fly to rome now", "call me"]
CLASSES = {"<contact>": ["ann", "bob smith"], "<city>": ["rome", "oslo"]}

CASES = {
    "prune classes.lmgen --size 20": lambda it: lmgen.prune(it, size=20),
    "prune vnsa.lmgen --threshold 1": lambda it: lmgen.vnsa.prune(it, threshold=1),
    "prune vnsa.lmgen --reduction 0.2 --min-history 1": lambda it: lmgen.vnsa.prune(
        it, reduction=0.2, min_history=1
    ),
    "mix classes.lmgen words.arpa --weights 3,1": lambda it: lmgen.mix(
        [it, lmgen.load("words.arpa")], weights=[3, 1]
    ),
    "restrict classes.lmgen --vocabulary kept.txt": lambda it: lmgen.restrict(it, ["call", "ann", "rome"]),
    "lower-order classes.lmgen -n 2": lambda it: lmgen.lower_order(it, 2),
    "add-words classes.lmgen --word bern --like oslo": lambda it: lmgen.add_words(it, ["bern"], like="oslo"),
    "boost classes.lmgen --phrase 'bob smith' --factor 4": lambda it: lmgen.boost(it, {"bob smith": 4}),
}
TRAINING = {
    "train --method linear --discount 0.5,0.2": lambda: lmgen.train(
        TEXT, method="linear", discount=[0.5, 0.2]
    ),
    "train --method katz --katz-cutoff 2": lambda: lmgen.train(TEXT, method="katz", katz_cutoff=2),
    "train-vnsa --discount linear --alpha 0.3": lambda: lmgen.vnsa.train(TEXT, discount="linear", alpha=0.3),
    "train-vnsa --discount linear --alphas 2": lambda: lmgen.vnsa.train(TEXT, discount="linear", alphas=2),
}


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("kinds")
    lmgen.save(lmgen.classes.train(TEXT, CLASSES), folder / "classes.lmgen")
    lmgen.save(lmgen.vnsa.train(TEXT, beta=0.5), folder / "vnsa.lmgen")
    lmgen.save(lmgen.train(TEXT), folder / "words.arpa")
    (folder / "kept.txt").write_text("call\nann\nrome\n")
    (folder / "text.txt").write_text("\n".join(TEXT))
    return folder


@pytest.fixture
def run(cli, files, monkeypatch):
    monkeypatch.chdir(files)
    return lambda line: cli(*shlex.split(line))


@pytest.mark.parametrize("line", CASES)
def test_adapting(run, line):
    assert run(f"{line} -o out.lmgen")[0] == 0
    model = lmgen.load(line.split()[1])
    assert lmgen.load("out.lmgen") == CASES[line](model) != model


@pytest.mark.parametrize("line", TRAINING)
def test_discounts(run, line):
    assert run(f"{line} text.txt -o out.lmgen")[0] == 0
    assert lmgen.load("out.lmgen") == TRAINING[line]()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("boost vnsa.lmgen --phrase ann --factor 2 -o out.lmgen", "train it again"),
        ("prune vnsa.lmgen --threshold 1e-7 -o out.lmgen", "--size or --reduction"),
        ("prune words.arpa --reduction 0.5", "--reduction is not for a BackoffModel"),
        ("prune classes.lmgen --size 20", "save it as .lmgen"),
    ],
)
def test_refusals_say_what_to_do(run, line, message):
    status, output, errors = run(line)
    assert status != 0 and not output and message in errors


@pytest.mark.parametrize("name", ["classes.lmgen", "vnsa.lmgen"])
def test_word_scores_and_samples_from_a_prefix(run, name):
    model = lmgen.load(name)
    first = run(f"score {name} text.txt --words")[1].split("\n\n")[0].splitlines()
    assert sum(float(line.split()[1]) for line in first) == pytest.approx(model.score(TEXT[0]), abs=1e-5)
    drawn = run(f"sample {name} --prefix 'call bob' --seed 1 --count 3")[1].splitlines()
    assert drawn == model.sample(3, prefix="call bob", seed=1)


@pytest.mark.parametrize("flags", ["", "--tokens characters"])
@pytest.mark.parametrize("name", ["letters.counts", "letters.lmgen"])
def test_counts_of_characters_give_a_character_model(run, name, flags):
    assert run(f"count text.txt --tokens characters -o {name}")[0] == 0
    assert run(f"estimate {name} {flags} -o out.lmgen")[0] == 0
    assert lmgen.load("out.lmgen") == lmgen.train(TEXT, tokens="characters")
