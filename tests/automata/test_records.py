"""Every call that takes or makes a graph asks its form's record, wherever the graph has been."""

import io
import math

import pynini
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from lexicon_support import best, without_marks

import lmgen
from lmgen.exact_offline import FORMS
from lmgen.failure import FailureFst
from lmgen.lexicon import compose, compose_ctc, compose_lazily, from_spellings

from made_up import made, made_lines
from naive.lexicon import paths
from support import all_sentences, arpa_tables, model_cost, model_of_table, path_cost, shared

TEXT = ["a b c", "a c", "c b c a", "a b", "b b a c", "a b c"]
CLASSES = {"<X>": {"b c": 2, "c": 1, "b": 1}}
SENTENCES = all_sentences("abc", 3)
LEXICON = from_spellings("abc".replace("", " ").split())
KINDS = {
    "katz": lambda: lmgen.train(TEXT, method="katz"),
    "bigram": lambda: lmgen.train(TEXT, order=2, method="witten_bell"),
    "unigram": lambda: lmgen.train(TEXT, order=1),
    "characters": lambda: lmgen.train([line.replace(" ", "") for line in TEXT], tokens="characters", unk="?"),
    "classes": lambda: lmgen.classes.train(TEXT, CLASSES, method="katz"),
    "vnsa": lambda: lmgen.vnsa.train(TEXT, order=2, beta=1.0),
    "class_vnsa": lambda: lmgen.vnsa.train(TEXT, beta=0.5, classes=CLASSES),
}


@pytest.fixture(scope="module", params=KINDS)
def model(request):
    return KINDS[request.param]()


def expected(model, words, arc_type="standard"):
    options = {"viterbi": True} if model.sums_paths and arc_type == "standard" else {}
    return -math.log(10) * model.score(words, **options)


def reread(fst):
    return pynini.Fst.read_from_string(fst.write_to_string())


def graph_or_refusal(model, backoff, arc_type, **options):
    is_vnsa = isinstance(model, lmgen.vnsa.Vnsa)
    if (backoff == "failure") if is_vnsa else (backoff, arc_type) == ("interpolated", "standard"):
        with pytest.raises(lmgen.ArgumentError, match="failure arcs" if is_vnsa else "arc_type='log'"):
            lmgen.to_fst(model, backoff=backoff, arc_type=arc_type)
        return None
    return reread(lmgen.to_fst(model, backoff=backoff, arc_type=arc_type, **options))


@pytest.mark.parametrize("arc_type", ["standard", "log"])
@pytest.mark.parametrize("backoff", FORMS)
def test_a_graph_is_right_in_every_call_or_refused(model, backoff, arc_type):
    if (G := graph_or_refusal(model, backoff, arc_type)) is None:
        return
    form = FORMS[backoff]
    try:
        read = lmgen.from_fst(G)
    except lmgen.FormatError:
        assert model.sums_paths or backoff not in ("epsilon", "disambig", "failure")
    else:
        assert (read.vocabulary.unk, read.vocabulary.tokens) == (
            model.vocabulary.unk,
            model.vocabulary.tokens,
        )
        assert list(read.score_batch(SENTENCES)) == pytest.approx(
            list(model.score_batch(SENTENCES)), abs=1e-4
        )
    if not form.exact_in:
        return
    result = lmgen.audit(model, G, SENTENCES[1:])
    assert result.mis_scored == 0 and ("parse" in result.compared) == model.sums_paths
    if form.has_failure_arcs:
        for words in (["a", "z", "c"], *SENTENCES):
            assert FailureFst(G).cost(words) == pytest.approx(expected(model, words, arc_type), abs=1e-4)
        return
    for wanted in ("standard", "log"):
        try:
            LG = compose(LEXICON, G, arc_type=wanted)
        except lmgen.ArgumentError as error:
            assert wanted != arc_type and "gives wrong costs" in str(error)
            with pytest.raises(lmgen.ArgumentError, match="gives wrong costs"):
                compose_lazily(LEXICON, pynini.arcmap(G, map_type="to_log" if wanted == "log" else "to_std"))
            continue
        LG = without_marks(LG).arcsort()
        for words in SENTENCES[::3]:
            assert path_cost(LG, words) == pytest.approx(expected(model, words, wanted), abs=1e-4)


def test_a_tropical_exact_graph_is_refused_in_the_log_semiring_by_the_command_too(cli, tmp_path):
    lmgen.save(KINDS["katz"](), tmp_path / "G.fst")
    (tmp_path / "lexicon.txt").write_text("a x\nb y\nc z\n")
    arguments = tmp_path / "G.fst", "--lexicon", tmp_path / "lexicon.txt", "-o", tmp_path / "LG.fst"
    status, _, errors = cli("graph", *arguments, "--arc-type", "log")
    assert status and "--arc-type log" in errors and not (tmp_path / "LG.fst").exists()


def test_a_graph_without_a_record_is_judged_by_its_arcs():
    model = KINDS["bigram"]()
    G = lmgen.to_fst(model, backoff="interpolated", arc_type="log")
    table = G.input_symbols().copy()
    G.set_input_symbols(None).set_output_symbols(None)
    with pytest.raises(lmgen.FormatError, match="is an interpolated graph"):
        lmgen.from_fst(G, symbols=table)
    with pytest.warns(lmgen.LmgenWarning, match="gets another cost"):
        compose(LEXICON, G, symbols=table, arc_type="standard")


def test_epsilon_arcs_that_add_up_are_no_failure_arcs():
    with pytest.raises(lmgen.ArgumentError, match="as failure arcs"):
        FailureFst(lmgen.to_fst(KINDS["bigram"](), backoff="interpolated", arc_type="log"), phi=0)


def test_tags_that_the_callers_table_lacks_are_reported():
    with pytest.warns(lmgen.LmgenWarning, match="added '<X>', '</X>' to a copy"):
        compose(LEXICON, KINDS["classes"](), tags=True, symbols={"<unk>": 4, "a": 1, "b": 2, "c": 3})


def test_a_borrowed_table_does_not_pass_on_the_record():
    table = lmgen.to_fst(KINDS["katz"]()).input_symbols()
    G = pynini.accep("a b", weight=2, token_type=table).set_input_symbols(table).set_output_symbols(table)
    assert path_cost(compose(LEXICON, G, arc_type="log"), "ab") == pytest.approx(2)


@pytest.mark.parametrize("backoff", ["exact", "exact_disambig", "disambig"])
def test_tags_survive_composition(backoff):
    model = lmgen.classes.train(TEXT, CLASSES)
    G = lmgen.to_fst(model, backoff=backoff, tags=True)
    right = best(without_marks(G).arcsort(), "abc")
    assert "<X>" in right[0] and right[1] == pytest.approx(expected(model, "a b c"), abs=1e-4)
    for given_as, options in ((G, {}), (model, {"backoff": backoff, "tags": True})):
        LG = compose(LEXICON, given_as, **options)
        TLG = compose_ctc(LEXICON, given_as, ["<blk>", *"abc"], **options)
        for graph in (without_marks(LG), TLG):
            assert best(graph.arcsort(), "abc") == (right[0], pytest.approx(right[1], abs=1e-4))


def test_the_figures_of_atis():
    classes = lmgen.classes.read(shared("text/atis.classes.tsv"))
    model = lmgen.classes.train(shared("text/atis.train.txt"), classes)
    LG = compose(
        from_spellings(model, boundary="|"), lmgen.to_fst(model, tags=True, backoff="exact_disambig")
    )
    assert best(without_marks(LG).arcsort(), "flights|from|boston|to|new|york|")[1] == pytest.approx(
        11.22, abs=0.01
    )


@pytest.mark.parametrize("change", ["katz", "pruned", "mixed"])
def test_models_that_do_not_interpolate_have_an_exact_interpolated_graph(flights, change):
    model = {
        "katz": lambda: lmgen.train(made("flights.train.txt"), method="katz"),
        "pruned": lambda: lmgen.prune(flights, threshold=1e-4),
        "mixed": lambda: lmgen.mix([flights, lmgen.train(made_lines("flights.test.txt"), order=2)]),
    }[change]()
    G = lmgen.to_fst(model, backoff="interpolated", arc_type="log")
    for line in model.sample(40, seed=1):
        assert path_cost(G, line.split()) == pytest.approx(model_cost(model, line), abs=1e-3)


@settings(max_examples=100)
@given(arpa_tables(zeros=True), st.sampled_from(list(FORMS)))
def test_a_model_with_zeros_reads_back_the_same_or_not_at_all(table, backoff):
    model = model_of_table(table)
    try:
        read = lmgen.from_fst(lmgen.to_fst(model, backoff=backoff, arc_type="log"))
    except (lmgen.FormatError, lmgen.ArgumentError):
        return
    for ours, theirs in zip(read.score_batch(SENTENCES), model.score_batch(SENTENCES), strict=True):
        assert max(ours, -90) == pytest.approx(max(theirs, -90), abs=1e-4)


def test_a_mix_weight_of_zero_reads_back_only_from_failure_arcs():
    model = lmgen.mix([lmgen.train(["a b"]), lmgen.train(["a c"])], weights=[1, 0])
    G = lmgen.to_fst(model, backoff="failure")
    assert lmgen.from_fst(G).score("a c") == -FailureFst(G).cost("a c") == model.score("a c") == -math.inf
    with pytest.raises(lmgen.FormatError, match="probability zero"):
        lmgen.from_fst(lmgen.to_fst(model, backoff="epsilon"))


@pytest.mark.parametrize("backoff", ["exact", "exact_disambig"])
def test_a_weight_and_a_bonus_reach_every_graph(model, backoff, tmp_path):
    weights = {"lm_weight": 0.7, "word_bonus": 1.5}
    lmgen.save(model, tmp_path / "G.fst", backoff=backoff, **weights)
    G = lmgen.to_fst(model, backoff=backoff, **weights)
    assert pynini.equal(G, pynini.Fst.read(str(tmp_path / "G.fst")))
    with pytest.raises(lmgen.FormatError, match=r"lm_weight=0\.7|several paths"):
        lmgen.from_fst(G)
    assert lmgen.audit(model, G, SENTENCES[1:]).mis_scored == 0
    plain = lmgen.to_fst(model, backoff=backoff)
    graphs = G, compose(LEXICON, plain, **weights), compose(LEXICON, model, backoff=backoff, **weights)
    TLG = compose_ctc(LEXICON, model, ["<blk>", *"abc"], **weights)
    lazy = compose_lazily(LEXICON, model, **weights)
    lazily = {
        len(read): min(costs) for (read, _), costs in paths(lazy.start, lazy.arcs, lazy.final, 0).items()
    }
    assert lazily[0] == pytest.approx(0.7 * expected(model, []), abs=1e-4)
    for words in ("", "a", "abc", "cbca"):
        right = pytest.approx(0.7 * expected(model, list(words)) - 1.5 * len(words), abs=1e-4)
        assert all(path_cost(without_marks(graph).arcsort(), words) == right for graph in graphs)
        assert path_cost(TLG, words) == right


def test_weights_are_checked():
    model = KINDS["vnsa"]()
    for wrong in ({"lm_weight": 0}, {"lm_weight": math.inf}, {"word_bonus": math.nan}, {"word_bonus": "1"}):
        with pytest.raises(lmgen.LmgenError, match=next(iter(wrong))):
            lmgen.to_fst(model, **wrong)
    with pytest.raises(lmgen.ArgumentError, match=r"are for \.fst"):
        lmgen.save(model, io.BytesIO(), format="lmgen", word_bonus=1)
    with pytest.warns(lmgen.LmgenWarning, match="adds up several"):
        lmgen.to_fst(model, arc_type="log", lm_weight=2)
