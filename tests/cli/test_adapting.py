"""Each command gives what its function gives, in a file that KenLM loads and that has an exact graph."""

import pytest

import lmgen

import peers
from made_up import made, made_lines
from support import model_cost, path_cost

WORDS = ["show", "me", "flights", "from", "to", "boston", "denver", "the"]

CASES = {
    "prune lm.lmgen --size 5000": lambda lm, _: lmgen.prune(lm, size=5000),
    "prune lm.lmgen --size 892": lambda lm, _: lmgen.prune(lm, size=892),
    "prune lm.lmgen --threshold 1e-5 --method relative_entropy": lambda lm, _: lmgen.prune(
        lm, threshold=1e-5, method="relative_entropy"
    ),
    "prune lm.lmgen --size 1200 --method weighted_difference": lambda lm, _: lmgen.prune(
        lm, size=1200, method="weighted_difference"
    ),
    "prune lm.lmgen --cutoffs 0,1,2 --counts lm.counts": lambda lm, _: lmgen.prune(
        lm, cutoffs=[0, 1, 2], counts=lmgen.load_counts("lm.counts")
    ),
    "mix lm.lmgen other.lmgen --weights 3,1": lambda lm, other: lmgen.mix([lm, other], weights=[3, 1]),
    "mix lm.lmgen other.lmgen --tune-on words.txt": lambda lm, other: lmgen.mix([lm, other], tune_on=WORDS),
    "restrict lm.lmgen --vocabulary words.txt": lambda lm, _: lmgen.restrict(lm, WORDS),
    "restrict lm.lmgen --vocabulary words.txt --oov unk": lambda lm, _: lmgen.restrict(lm, WORDS, oov="unk"),
    "lower-order lm.lmgen -n 2": lambda lm, _: lmgen.lower_order(lm, 2),
    "lower-order lm.lmgen -n 2 --no-refit": lambda lm, _: lmgen.lower_order(lm, 2, refit=False),
    "add-words lm.lmgen --word oslo --word rome --like boston --score -4": lambda lm, _: lmgen.add_words(
        lm, ["oslo", "rome"], like="boston", score=-4
    ),
    "boost lm.lmgen --phrases phrases.txt --factor 5": lambda lm, _: lmgen.boost(
        lm, ["to boston", "me denver flights"], factor=5
    ),
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory, flights):
    path = tmp_path_factory.mktemp("adapting")
    lmgen.save(flights, path / "lm.lmgen")
    lmgen.save(lmgen.count(made("flights.train.txt")), path / "lm.counts")
    lmgen.save(lmgen.train(made_lines("prose.test.txt")[:300], order=4, method="katz"), path / "other.lmgen")
    (path / "words.txt").write_text("\n".join(WORDS))
    (path / "phrases.txt").write_text("to boston\nme denver flights\n")
    return path


@pytest.fixture(autouse=True)
def inside(folder, monkeypatch):
    monkeypatch.chdir(folder)


@pytest.mark.parametrize("command", CASES)
def test_the_result_is_the_function_s(cli, flights, command):
    assert cli(*command.split(), "-o", "out.arpa")[0] == 0
    expected, result = CASES[command](flights, lmgen.load("other.lmgen")), lmgen.load("out.arpa")
    assert result.sizes == expected.sizes and result.is_normalized()
    text = made_lines("flights.test.txt")[:100]
    assert result.score_batch(text) == pytest.approx(expected.score_batch(text), abs=1e-3)


@pytest.mark.peer
@pytest.mark.parametrize("command", CASES)
def test_kenlm_reads_the_result(cli, flights, command):
    kenlm = peers.module("kenlm")
    assert cli(*command.split(), "-o", "out.arpa")[0] == 0
    expected, theirs = CASES[command](flights, lmgen.load("other.lmgen")), kenlm.Model("out.arpa")
    text = made_lines("flights.test.txt")[:100]
    assert list(map(theirs.score, text)) == pytest.approx(expected.score_batch(text), abs=1e-3)


@pytest.mark.parametrize("command", CASES)
def test_the_result_has_an_exact_graph(flights, command):
    pytest.importorskip("pynini")
    model = CASES[command](flights, lmgen.load("other.lmgen"))
    graph = lmgen.to_fst(model, backoff="exact")
    for line in made_lines("flights.test.txt")[:25]:
        words = [word for word in line.split() if word in model.vocabulary]
        assert path_cost(graph, words) == pytest.approx(model_cost(model, words), abs=1e-3)


def test_mix_prints_its_weights(cli):
    _, output, errors = cli("mix", "lm.lmgen", "other.lmgen", "--weights", "3,1")
    assert output.startswith("\\data\\") and errors == "weights: 0.75,0.25\n"


def test_counts_are_merged(cli):
    assert cli("merge-counts", "lm.counts", "lm.counts", "--weights", "1,0.5", "-o", "sum.lmgen")[0] == 0
    assert lmgen.load_counts("sum.lmgen") == 1.5 * lmgen.load_counts("lm.counts")


def test_train_takes_a_size(cli):
    assert cli("train", made("flights.train.txt"), "--size", 3000, "-o", "small.arpa")[0] == 0
    assert sum(lmgen.load("small.arpa").sizes) == 3000


def test_options_are_checked_before_a_model_is_read(cli):
    status, _, errors = cli("prune", "missing.arpa")
    assert status == 1 and "--threshold, --size and --cutoffs" in errors
    assert "one for each" in cli("mix", "missing.arpa", "lm.lmgen", "--weights", "1")[2]
