"""The grammar tools together with the rest of the library."""

import math

import pynini
import pytest

import lmgen
from lmgen.failure import FailureFst
from lmgen.grammars import compile_cfg, local_grammar, parse_cfg, suffix_automaton

from made_up import made
from naive import grammars as naive
from support import all_sentences, path_cost

NUMBERS = "#JSGF V1.0;\ngrammar numbers;\npublic <number> = (/3/ one | /1/ two)+;"


@pytest.mark.parametrize("arc_type", ["standard", "log"])
def test_a_compiled_grammar_is_a_class(arc_type):
    numbers = compile_cfg(parse_cfg(NUMBERS), arc_type=arc_type)
    model = lmgen.classes.train(["dial one two", "dial one", "stop"], {"<number>": numbers}, order=2)
    graph = lmgen.to_fst(model, backoff="exact")
    for member in ("two", "one one", "two one two"):
        expected = -math.log(10) * model.ngrams.score("dial <number>") + numbers.cost(member)
        assert -math.log(10) * model.score(f"dial {member}") <= expected + 1e-4
        assert path_cost(graph, ["dial", *member.split()]) == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("arc_type", ["standard", "log"])
def test_a_compiled_grammar_is_g_for_a_lexicon(arc_type, tmp_path):
    (tmp_path / "lexicon.txt").write_text("one W AH N\ntwo T UW\n")
    numbers = compile_cfg(parse_cfg(NUMBERS), arc_type=arc_type)
    graph = lmgen.lexicon.compose(lmgen.lexicon.read(tmp_path / "lexicon.txt"), numbers)
    assert path_cost(graph, ["T", "UW", "W", "AH", "N"]) == pytest.approx(numbers.cost("two one"), abs=1e-4)
    assert path_cost(graph, ["T", "UW", "W"]) == math.inf


def test_failure_arcs_are_followed_by_the_librarys_composition():
    grammar = local_grammar(["a b a", "b b", "<phi> a"])
    compact = FailureFst(grammar.to_fst())
    for words in all_sentences(["a", "b", "<phi>", "other"], 4):
        assert (compact.cost(words) == 0) == any(match.end == len(words) for match in grammar.find(words))
    assert FailureFst(suffix_automaton("a b b a b").to_fst(failure=True)).cost("a b") == 3


def test_failure_arcs_are_never_taken_for_words():
    fst = local_grammar(["a b"]).to_fst()
    compiled = compile_cfg(parse_cfg("S a b"))
    for use in (local_grammar, compiled.intersect, lambda fst: compiled.replace("a", fst)):
        with pytest.raises(lmgen.ArgumentError, match="has <phi> arcs"):
            use(fst)


def test_sentence_markers_in_a_lattice_are_silent():
    arcs = [(0, "<s>", 1, 1), (1, "a", 1, 2), (2, "</s>", 1, 3)]
    lattice = naive.automaton(arcs, {3: 0}, ["<s>", "a", "</s>"])
    assert path_cost(compile_cfg(parse_cfg("S a")).intersect(lattice), ["a"]) == 3


def test_intersection_with_wide_lattices_agrees_with_pynini():
    for lattice in list(lmgen.lattices.read(made("flights.lattices")))[::8]:
        sentences = [best.words for best in lmgen.lattices.best_paths(lattice, top=20)[10:]]
        compiled = compile_cfg(parse_cfg("S -> SAID 'please' | SAID")).replace("SAID", sentences)
        fst = lmgen.lattices.to_fst(lattice)
        grammar = compiled.to_fst(symbols=fst.input_symbols())
        expected = pynini.compose(fst, grammar)
        result = compiled.intersect(lattice)
        for words in sentences:
            assert path_cost(result, words) == pytest.approx(path_cost(expected, words), rel=1e-5)
        assert lmgen.lattices.best_paths(result)[0].cost == pytest.approx(
            path_cost(fst, sentences[0]), rel=1e-5
        )
