"""The GRM library's tools on automata: a grammar's transducer, a transducer's side, and sets of strings."""

import pynini
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lmgen
from lmgen import grammars

from naive import grammars as naive

SUMS = "E E + T | T\nT T * F | F\nF ( E ) | a"


@given(naive.any_grammars(), st.booleans())
def test_a_grammar_reads_back_from_its_transducer(grammar, factor):
    again = grammars.from_transducer(grammars.to_transducer(grammar, factor=factor))
    assert set(again.start) == set(grammar.start) and set(again.words) == set(grammar.words)
    assert naive.language(again, 3) == pytest.approx(naive.language(grammar, 3), abs=1e-4)


def test_the_papers_pipeline(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "cfg.txt").write_text(SUMS)
    for command in (
        "cfg-transducer cfg.txt -o cfg.bin",
        "cfg-approximate cfg.bin -o ncfg.txt",
        "cfg-transducer ncfg.txt -o ncfg.bin --write-symbols nlab",
        "cfg-compile ncfg.bin --start E --grammar-symbols nlab -o cfg.fsm",
    ):
        assert cli(*command.split())[0] == 0
    expected = grammars.compile_cfg(grammars.approximate(grammars.to_transducer(grammars.parse_cfg(SUMS))))
    ours, theirs = (fst.rmepsilon().optimize() for fst in (pynini.Fst.read("cfg.fsm"), expected.to_fst()))
    assert pynini.equivalent(ours, theirs) and expected.accepts("( a + a * a")


def test_a_transducer_made_with_pynini():
    table = pynini.SymbolTable()
    for symbol in ("<eps>", "S", "N", "call", "ann", "bob"):
        table.add_symbol(symbol)

    def rules(*pairs):
        return pynini.string_map(pairs, input_token_type=table, output_token_type=table)

    fst = pynini.union(rules(("S", "call N")), rules(("N", "ann", "1"), ("N", "bob N", "2")))
    assert grammars.compile_cfg(grammars.from_transducer(fst, symbols=table)).cost("call bob ann") == 3
    for wrong, options, message in [
        (fst, {}, "no symbol table"),
        (fst.star, {"symbols": table}, "not a grammar's transducer"),
        (fst + fst, {"symbols": table}, "not a grammar's transducer"),
        (fst | rules(("N", "S")), {"symbols": table}, "which nonterminal is the start"),
        (fst, {"symbols": table, "start": "X"}, "no nonterminal 'X'"),
    ]:
        with pytest.raises(lmgen.LmgenError, match=message):
            grammars.from_transducer(wrong, **options)


def test_a_local_grammar_matches_either_side():
    fst = pynini.cross("one", "1") | pynini.cross("ten", "10")
    found = (grammars.local_grammar(fst, side=side).find("one 10") for side in ("input", "output"))
    assert [[match.phrase for match in matches] for matches in found] == [["one"], ["1", "10"]]
    with pytest.raises(lmgen.ArgumentError, match="side='output'"):
        grammars.local_grammar(fst)


@pytest.mark.parametrize("oracle", [False, True])
def test_the_suffix_automaton_of_a_strings_automaton(oracle, cli, tmp_path):
    expected = grammars.suffix_automaton("ébbéb", tokens="characters", oracle=oracle)
    assert pynini.equal(
        grammars.suffix_automaton(pynini.accep("ébbéb"), oracle=oracle).to_fst(), expected.to_fst()
    )
    grammars.compile_cfg(grammars.parse_cfg("S to be or not to be")).to_fst().write(str(tmp_path / "A.fsm"))
    (tmp_path / "queries").write_text("not to\nto or\n")
    assert cli("suffix-find", tmp_path / "A.fsm", tmp_path / "queries", *["--oracle"] * oracle)[1] == "3\n-\n"


@given(
    st.lists(st.text("ab", min_size=1, max_size=6), min_size=2, max_size=4, unique=True),
    st.text("abc", max_size=5),
)
def test_the_suffix_automaton_of_several_strings(texts, query):
    index = grammars.suffix_automaton(pynini.union(*texts))
    assert index.find(query) == min((text.find(query) for text in texts if query in text), default=None)
    start, end, _ = index.longest_match(query)
    pieces = (query[i:j] for j in range(len(query) + 1) for i in range(j + 1))
    assert end - start == max(len(piece) for piece in pieces if any(piece in text for text in texts))
    paths = index.to_fst().paths()
    suffixes = {text[at:]: at for at in reversed(range(7)) for text in texts if at <= len(text)}
    assert {string: float(weight) for string, _, weight in paths.items()} == suffixes


def test_a_local_grammar_with_its_failure_arcs_on_the_output_side():
    acceptor = grammars.local_grammar(["a b", "b"]).to_fst()
    table = acceptor.input_symbols()
    writer = acceptor.copy().relabel_pairs(
        ipairs=[(table.find("<phi>"), 0), (table.find("a"), table.find("b"))]
    )
    graph = lmgen.failure.FailureFst(writer, side="output")
    assert (graph.cost("a a b"), graph.cost("b a")) == (0, float("inf"))
    found = graph.compose(pynini.accep("a a b", token_type=table))
    paths = found.paths(input_token_type=table, output_token_type=table)
    assert (paths.istring(), paths.ostring()) == ("b b b", "a a b")
