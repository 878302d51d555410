"""A lexicon given as a transducer, and the composition without pushing."""

import pynini
import pytest
from hypothesis import given
from hypothesis import strategies as st
from lexicon_support import WORDS, automaton, best, grammars, has, is_trim, lexicons

import lmgen
from lmgen.lexicon import Lexicon, compose, compose_ctc, compose_lazily, loop, to_fst

from naive.lexicon import paths, relation
from support import model_cost

CATS = Lexicon([("a", "k a t"), ("b", "k a p"), ("c", "m a p")])
BOTH = WORDS | {"x": 7, "y": 8, "sil": 9}


def same(ours, theirs, **options):
    assert relation(ours, 6, **options) == pytest.approx(relation(theirs, 6, **options), abs=1e-4)
    assert ours.verify() and is_trim(ours) and has(ours, pynini.I_LABEL_SORTED)


@given(lexicons(), grammars("log"), st.sampled_from([to_fst, loop]), st.sampled_from([None, "none"]))
def test_a_transducer_composes_as_in_pynini(lexicon, G, make, push):
    L = make(lexicon, symbols=WORDS, arc_type="log")
    same(compose(L, G, push=push), pynini.compose(L.copy().arcsort("olabel"), G), in_log=True)


@given(lexicons(), grammars(), st.sampled_from([None, "none"]))
def test_a_transducer_without_disambiguation_gets_none(lexicon, G, push):
    G.relabel_pairs(ipairs=[(WORDS["#0"], 0), (WORDS["#b1"], 0)])
    L = to_fst(lexicon, symbols=WORDS, disambiguate=False)
    same(compose(L, G, push=push), pynini.compose(L, G))


@given(lexicons(), grammars())
def test_without_pushing_it_is_the_loop_composed_with_g(lexicon, G):
    ours, theirs = (
        compose(lexicon, G, push="none"),
        pynini.compose(loop(lexicon, symbols=WORDS).arcsort("olabel"), G),
    )
    same(ours, theirs)
    assert has(ours, pynini.I_DETERMINISTIC) or not has(G, pynini.I_DETERMINISTIC)


def test_without_pushing_a_word_and_its_cost_wait_for_the_lexicon():
    LG = compose(CATS, automaton([(0, "b", "b", 3, 1)], {1: 0}), push="none")
    arcs = [(arc.olabel, float(arc.weight)) for state in LG.states() for arc in LG.arcs(state)]
    assert sorted(arcs) == [(0, 0), (0, 0), (WORDS["b"], 3)]
    path = pynini.shortestpath(compose(to_fst(CATS, symbols=WORDS), automaton([(0, "b", "b", 3, 1)], {1: 0})))
    assert [arc.olabel for arc in path.arcs(path.start())] == [WORDS["b"]]


def test_a_lazy_graph_takes_a_transducer():
    L, G = to_fst(Lexicon([("a", "x"), ("b", "x y")], silence="sil")), lmgen.train(["a b", "b"])
    lazy, LG = compose_lazily(L, G), compose(L, G)
    found = paths(lazy.start, lazy.arcs, lazy.final, 6)
    assert sorted(map(min, found.values())) == pytest.approx(sorted(relation(LG, 6).values()), abs=1e-4)
    assert len(found) > 5 and list(LG.output_symbols())[:3] == list(L.output_symbols())[:3]


def test_a_linear_lexicon_is_closed_into_a_loop():
    L = automaton([(0, "x", "a", 1, 1), (0, "y", "<eps>", 0, 2), (2, "x", "b", 0, 1)], {1: 0.5}, symbols=BOTH)
    G = automaton([(0, word, word, 1, 0) for word in "ab"], {0: 0})
    assert best(compose(L, G), "xyx") == ("a b", pytest.approx(4))
    assert best(compose_ctc(L, G, ["<blk>", "x", "y"]), "xxyx") == ("a b", pytest.approx(4))
    with pytest.raises(lmgen.ArgumentError, match=r"no column.*'y'"):
        compose_ctc(L, G, ["<blk>", "x"])


@pytest.mark.parametrize(
    ("arcs", "finals"),
    [
        ([(0, "x", "a", 0, 0), (0, "y", "b", 0, 0), (0, "sil", "<eps>", 1, 0)], {0: 0}),
        (
            [(0, "x", "a", 0, 1), (1, "x", "<eps>", 1, 1), (1, "y", "<eps>", 0, 0), (0, "y", "b", 0, 0)],
            {0: 0},
        ),
        ([(0, "x", "a", 0, 0), (0, "y", "b", 1, 1), (1, "sil", "a", 2, 0)], {0: 1, 1: 2}),
    ],
    ids=["a loop of silence", "a cycle in a word", "two states between words"],
)
def test_any_other_transducer_is_composed_without_pushing(arcs, finals):
    L, model = automaton(arcs, finals, symbols=BOTH), lmgen.train(["a b", "b a a"], method="katz")
    with pytest.warns(lmgen.LmgenWarning, match="not pushed"):
        LG = compose(L, model)
    same(
        LG,
        pynini.compose(
            L, lmgen.to_fst(model, symbols=BOTH | {"<unk>": 10}).set_input_symbols(None)
        ).set_output_symbols(LG.output_symbols()),
    )
    for call in (lambda: compose(L, model, push="log"), lambda: compose_lazily(L, model)):
        with pytest.raises(lmgen.ArgumentError, match="push='none'"):
            call()


def test_a_transducer_that_cannot_back_off_between_words_is_refused():
    L = automaton([(0, "x", "a", 0, 1), (1, "y", "b", 0, 0)], {0: 0}, symbols=BOTH)
    with pytest.raises(lmgen.ArgumentError, match="final state once between words"):
        compose(L, lmgen.train(["a b"]), push="none")


def test_the_command_takes_kaldis_bare_transducer(cli, tmp_path):
    model = lmgen.train(["a b", "c a"])
    lmgen.save(model, tmp_path / "lm.arpa")
    lmgen.lexicon.write(CATS, tmp_path)
    arguments = "graph", tmp_path / "lm.arpa", "-o", tmp_path / "LG.fst", "--symbols", tmp_path / "words.txt"
    assert "--phones" in cli(*arguments, "--lexicon", tmp_path / "L.fst")[2]
    for name, push in (("L.fst", "tropical"), ("L_disambig.fst.txt", "none")):
        options = "--lexicon", tmp_path / name, "--phones", tmp_path / "phones.txt", "--push", push
        assert cli(*arguments, *options)[0] == 0
        found = best(pynini.Fst.read(str(tmp_path / "LG.fst")), "mapkat")
        assert found == ("c a", pytest.approx(model_cost(model, "c a"), abs=1e-4))
