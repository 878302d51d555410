import io
import math
import struct

import numpy as np
import pynini
import pytest
from hypothesis import given
from lexicon_support import grammars, lexicons

import lmgen
from lmgen._api.judging import _best_cost
from lmgen._fst.openfst import from_pynini

from made_up import made, made_lines
from support import all_sentences, model_cost, model_of_table, path_cost, table_of


@pytest.fixture(scope="module")
def katz():
    """A trigram without `<unk>`, as SRILM makes them."""
    table = table_of(lmgen.train(made("flights.train.txt"), method="katz"))
    del table["<unk>",]
    return model_of_table(table)


@pytest.mark.parametrize("backoff", ["epsilon", "disambig"])
def test_the_usual_graph_is_found_wrong(katz, backoff):
    lines = made_lines("flights.test.txt")[:200]
    known = [line.split() for line in lines if all(word in katz.vocabulary for word in line.split())]
    plain = lmgen.to_fst(katz, backoff="epsilon")
    errors = [path_cost(plain, words) - model_cost(katz, words) for words in known]

    result = lmgen.audit(katz, lmgen.to_fst(katz, backoff=backoff), lines, worst=2)
    assert list(result.errors) == pytest.approx(errors, abs=1e-4)
    assert (result.sentences, result.skipped) == (len(known), 200 - len(known))
    assert result.mis_scored == sum(error < -1e-3 for error in errors) > 100
    assert len(result.worst) == 2 and result.worst[0].sentence.split() == known[errors.index(min(errors))]
    assert result.max_error == pytest.approx(result.worst[0].model_cost - result.worst[0].graph_cost)
    assert result.worst[0].sentence in str(result)


@pytest.mark.parametrize("arc_type", ["standard", "log"])
@pytest.mark.parametrize("backoff", ["exact", "exact_disambig", "failure"])
def test_exact_graphs_are_found_right_on_very_long_sentences_too(katz, backoff, arc_type):
    lines = [*made_lines("flights.test.txt")[:40], " ".join(made_lines("flights.train.txt")[:40])]
    result = lmgen.audit(katz, lmgen.to_fst(katz, backoff=backoff, arc_type=arc_type), lines)
    assert result.sentences > 30 and result.mis_scored == 0 and result.worst == ()


@pytest.mark.parametrize("backoff", ["exact", "failure"])
def test_a_line_of_100_000_words_is_no_false_alarm_and_hides_no_fault(flights, backoff):
    line = " ".join((" ".join(made_lines("flights.train.txt")).split() * 10)[:100_000])
    fst = lmgen.to_fst(flights, backoff=backoff)
    result = lmgen.audit(flights, fst, [line])
    assert result.mis_scored == 0 and result.rounding[0] < 1
    assert lmgen.audit(flights, fst, [line], word_bonus=1e-4).mis_scored == 1


def lexicon_for(model, **options):
    """Give each word two pronunciations, of probabilities that differ from word to word."""
    words = enumerate(model.vocabulary.words[3:])
    entries = [
        (word, [*word, end], p / (1 + n % 5)) for n, word in words for end, p in (("|", 1), ("_", 0.3))
    ]
    return lmgen.lexicon.Lexicon(entries, **options)


@pytest.mark.parametrize("kind", ["LG", "bare LG", "log LG", "TLG"])
def test_a_decoding_graph_is_judged_without_its_silences_and_pronunciations(katz, kind):
    lexicon, lines = (
        lexicon_for(katz, silence="sil", silence_probability=0.2),
        made_lines("flights.test.txt")[:30],
    )
    options = {"arc_type": "log" if kind == "log LG" else "standard", "lm_weight": 0.8}
    for backoff in ("exact_disambig", "disambig"):
        truth = lmgen.audit(katz, lmgen.to_fst(katz, backoff=backoff, **options), lines)
        if kind == "TLG":
            graph = lmgen.lexicon.compose_ctc(
                lexicon, katz, ["<blk>", *lexicon.phones], backoff=backoff, **options
            )
        else:
            graph = lmgen.lexicon.compose(lexicon, katz, backoff=backoff, **options)
        told = {"symbols": graph.output_symbols().copy(), "lm_weight": 0.8} if kind == "bare LG" else {}
        if told:
            graph.set_input_symbols(None).set_output_symbols(None)
        result = lmgen.audit(katz, graph, lines, **told)
        assert result.errors == pytest.approx(truth.errors, abs=0.01) and "what L and H add" in str(result)
        assert (result.mis_scored > 15) if backoff == "disambig" else (result.mis_scored == 0)


def test_a_baseline_shows_what_measuring_cannot(katz):
    lexicon, lines = lexicon_for(katz, silence="sil"), made_lines("flights.test.txt")[:10]
    L = lmgen.lexicon.to_fst(lexicon)
    assert lmgen.audit(katz, lmgen.lexicon.compose(lexicon, katz), lines, baseline=L).max_error < 1e-3
    LG = lmgen.lexicon.compose(lexicon, katz, word_bonus=0.5).connect()
    LG.add_state()  # which ends its record of the bonus
    result = lmgen.audit(katz, LG, lines, baseline=L)
    assert result.mis_scored == result.sentences and lmgen.audit(katz, LG, lines).mis_scored == 0
    with pytest.raises(lmgen.ArgumentError, match="baseline has no path"):
        lmgen.audit(katz, LG, lines, baseline=lmgen.to_fst(lmgen.train(lines[:1])))


def test_the_tags_of_a_decoding_graph_are_passed_over():
    model = lmgen.classes.train(
        made_lines("flights.train.txt")[:200], lmgen.classes.read(made("flights.classes.tsv"))
    )
    LG = lmgen.lexicon.compose(lexicon_for(model), model, tags=True, backoff="exact_disambig")
    result = lmgen.audit(model, LG, made_lines("flights.train.txt")[:20])
    assert (result.sentences, result.mis_scored) == (20, 0)


@given(lexicons(), grammars())
def test_the_search_of_a_decoding_graph_finds_pyninis_best_path(lexicon, G):
    LG = lmgen.lexicon.compose(lexicon, G)
    words = pynini.project(LG, "output").relabel_pairs(ipairs=[(5, 0), (6, 0)]).arcsort()
    graph = from_pynini(words)
    for sentence in all_sentences("abc", 2):
        labels = np.array([words.input_symbols().find(word) for word in sentence], np.int32)
        try:
            ours = _best_cost(graph, labels)
        except lmgen.ArgumentError:
            assert graph.costs.min() < 0
        else:
            assert ours == pytest.approx(path_cost(words, sentence), abs=1e-4)


def test_a_sentence_that_the_graph_lacks_is_infinitely_wrong():
    model = lmgen.train(["a b"])
    result = lmgen.audit(model, lmgen.to_fst(model, symbols={"a": 1, "<unk>": 2}), ["a zebra", "a b"])
    assert list(result.errors) == [pytest.approx(0, abs=1e-5), math.inf]
    with pytest.raises(lmgen.ArgumentError, match="no word in common"):
        lmgen.audit(model, lmgen.to_fst(lmgen.train(["A B"])), ["a b"])


def with_loop(fst, symbol, cost):
    label = fst.mutable_input_symbols().add_symbol(symbol)
    return fst.add_arc(
        fst.start(), pynini.Arc(label, label, pynini.Weight(fst.weight_type(), cost), fst.start())
    )


@pytest.mark.parametrize("backoff", ["exact", "failure"])
@pytest.mark.parametrize(("arc_type", "error"), [("standard", 0), ("log", -math.log(2))])
def test_a_cycle_of_epsilons_is_summed_unless_it_diverges(backoff, arc_type, error):
    model = lmgen.train(["a b"])
    fst = lmgen.to_fst(model, backoff=backoff, arc_type=arc_type)
    result = lmgen.audit(model, with_loop(fst.copy(), "#1", math.log(2)), ["a b"])
    assert list(result.errors) == pytest.approx([error], abs=1e-5)
    with pytest.raises(lmgen.ArgumentError, match="cycle of ε arcs"):
        lmgen.audit(model, with_loop(fst.copy(), "#1", -0.01), ["a b"])
    data = (
        with_loop(fst, "#1", 77).write_to_string().replace(struct.pack("f", 77), struct.pack("f", -math.inf))
    )
    with pytest.raises(lmgen.FormatError, match="minus infinity"):
        lmgen.audit(model, io.BytesIO(data), ["a b"])


def test_a_hashtag_that_only_the_graph_has_is_a_word():
    model = lmgen.train(["a b"])
    assert (
        lmgen.audit(model, with_loop(lmgen.to_fst(model, arc_type="log"), "#tag", 1), ["a b"]).mis_scored == 0
    )


def test_the_command(katz, cli, tmp_path):
    (text := tmp_path / "text").write_text("\n".join(made_lines("flights.test.txt")[:20]))
    lmgen.save(katz, tmp_path / "lm.arpa")
    for backoff, status in (("exact", 0), ("epsilon", 3)):
        lmgen.save(katz, tmp_path / "G.fst", backoff=backoff)
        result = cli("audit", tmp_path / "lm.arpa", tmp_path / "G.fst", text, "--check")
        assert result[0] == status and result[1].startswith("0 of") == (status == 0)


def test_the_report_says_when_rounding_is_what_lets_an_error_pass():
    report = str(lmgen.Audit(np.array([0.01]), 0.001, 0, (), rounding=0.02))
    assert report.startswith("0 of 1 sentences (0.0%) are off by more than 0.001 beyond rounding;")
