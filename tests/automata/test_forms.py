"""The automata with one backoff arc from each state, and reading them back."""

import io
import math
import subprocess
import sys

import pynini
import pytest
import pywrapfst
from hypothesis import given, settings
from hypothesis import strategies as st

import lmgen
from lmgen._automata import blocks
from lmgen._automata.backoff import Topology
from lmgen._fst import openfst
from lmgen._fst.graph import Blocks, Graph
from lmgen._fst.openfst import from_pynini, to_pynini

from made_up import made, made_lines
from support import (
    PAPER_CORPUS,
    SAVED_AS,
    all_sentences,
    arpa_tables,
    model_cost,
    model_of_table,
    mutations,
    path_cost,
    table_of,
    trained_models,
    zipf_sentences,
)

FORMS = ["epsilon", "disambig", "failure"]
SENTENCES = all_sentences("abc", 3)


def arcs_of(fst):
    return [
        (state, arc.ilabel, arc.olabel, float(arc.weight), arc.nextstate)
        for state in fst.states()
        for arc in fst.arcs(state)
    ]


def without_marks(fst):
    return fst.copy().relabel_pairs(ipairs=[(fst.input_symbols().find("#0"), 0)]).arcsort()


def kaldilm(arpa, folder, *options):
    """Return the files of kaldilm's graph and words. It runs apart, since it has its own copy of OpenFst."""
    graph, words = folder / "kaldi.fst", folder / "kaldi.txt"
    command = [sys.executable, "-m", "kaldilm", f"--write-symbol-table={words}", *options, arpa, graph]
    subprocess.run(command, check=True, capture_output=True)
    return graph, words


@pytest.mark.parametrize("arc_type", ["standard", "log", "log64"])
@pytest.mark.parametrize(
    ("backoff", "labels"),
    [("epsilon", ("<eps>", "<eps>")), ("disambig", ("#0", "<eps>")), ("failure", ("<phi>", "<phi>"))],
)
def test_the_shape_of_the_papers_bigram(backoff, labels, arc_type):
    fst = lmgen.to_fst(lmgen.train(PAPER_CORPUS, order=2), backoff=backoff, arc_type=arc_type)
    assert fst.verify() and fst.arc_type() == arc_type and fst.num_states() == 4
    name = fst.input_symbols().find
    spelled = sorted((name(arc[1]), name(arc[2])) for arc in arcs_of(fst))
    assert spelled == sorted([labels] * 3 + [("a", "a")] * 4 + [("b", "b")] * 2 + [("<unk>", "<unk>")])
    assert all(one[:2] < other[:2] for one, other in zip(arcs_of(fst), arcs_of(fst)[1:], strict=False))
    assert arcs_of(to_pynini(from_pynini(fst), arc_type)) == arcs_of(fst)


@given(trained_models())
def test_epsilon_and_disambig_agree_and_never_overcharge(model):
    epsilon, disambig = (
        lmgen.to_fst(model, backoff="epsilon"),
        without_marks(lmgen.to_fst(model, backoff="disambig")),
    )
    for words in SENTENCES:
        if all(word in model.vocabulary for word in words):
            assert path_cost(epsilon, words) == path_cost(disambig, words) < model_cost(model, words) + 1e-4


def test_the_callers_table_is_used_and_left_alone(tmp_path):
    model = lmgen.train(PAPER_CORPUS)
    numbers = {"<eps>": 0, "b": 3, "other": 4, "#0": 5, "<unk>": 8, "a": 20}
    table = pynini.SymbolTable()
    for symbol, label in numbers.items():
        table.add_symbol(symbol, label)
    text = "".join(f"{symbol} {label}\n" for symbol, label in numbers.items())
    for symbols in (numbers, table, *(io.BytesIO(save(text)) for save in SAVED_AS.values())):
        fst = lmgen.to_fst(model, backoff="disambig", symbols=symbols)
        assert fst.input_symbols().labeled_checksum() == table.labeled_checksum()
        assert {arc[1] for arc in arcs_of(fst)} == {3, 5, 8, 20}
        assert arcs_of(fst) == arcs_of(fst.copy().arcsort()) and fst.verify()
    assert lmgen.to_fst(model, backoff="failure", symbols=table).input_symbols().find("<phi>") == 21
    assert table.find("<phi>") == -1


@pytest.mark.parametrize(
    ("symbols", "message"),
    [
        ({"A": 1, "B": 2}, "no word in common"),
        ({"a": 0, "b": 1}, "label 0"),
        ({"a": 1, "b": 1}, "one label to two"),
        ({"a": 1, "b": 2**31 - 1}, "lacks #0, and its labels reach the limit"),
        ("a 1\nb\n", "line 2: expected a symbol and a label"),
        ("a 1\na 2\n", "line 2: 'a' already has the label 1"),
    ],
)
def test_bad_tables(symbols, message):
    with pytest.raises(lmgen.LmgenError, match=message):
        table = io.StringIO(symbols) if isinstance(symbols, str) else symbols
        lmgen.to_fst(lmgen.train(PAPER_CORPUS), backoff="disambig", symbols=table)


def test_symbols_that_text_cannot_hold_are_refused_before_anything_is_written(tmp_path):
    with pytest.raises(lmgen.ArgumentError, match="cannot hold the symbol ' '"):
        options = {"symbols": {"a": 1, " ": 32}, "write_symbols": tmp_path / "words.txt"}
        lmgen.save(lmgen.train(["a"]), tmp_path / "G.fst", **options)
    assert not list(tmp_path.iterdir())


def test_other_values_are_told_what_to_call():
    grammar = lmgen.grammars.parse_cfg("S -> 'a'")
    for value, advice in ((grammar, "compile_cfg"), (lmgen.grammars.local_grammar(["a"]), "own to_fst")):
        for call in (lmgen.to_fst, lambda value: lmgen.save(value, "G.fst")):
            with pytest.raises(lmgen.ArgumentTypeError, match=advice):
                call(value)


def test_saving_writes_what_pynini_reads(flights, tmp_path):
    lmgen.save(flights, tmp_path / "G.fst", write_symbols=tmp_path / "words.txt")
    fst = pynini.Fst.read(str(tmp_path / "G.fst"))
    assert pynini.equal(fst, lmgen.to_fst(flights))
    assert list(pynini.SymbolTable.read_text(str(tmp_path / "words.txt"))) == list(fst.input_symbols())


LOG_FORMS = [(name, "log") for name in ("exact", "exact_disambig", "interpolated")]


@settings(max_examples=200)
@given(
    trained_models() | arpa_tables(zeros=True).map(model_of_table) | arpa_tables().map(model_of_table),
    st.sampled_from([(name, "standard") for name in (*FORMS, "exact", "exact_disambig")] + LOG_FORMS),
    st.sampled_from([None, {"#0": 1, "c": 2, "a": 7, "<unk>": 4}]),
    st.sampled_from([0, 0.5]),
)
def test_a_graph_made_in_blocks_is_the_whole_one(model, form, symbols, bonus):
    options = {"backoff": form[0], "arc_type": form[1], "symbols": symbols, "word_bonus": bonus}
    file = io.BytesIO()
    try:
        whole = lmgen.to_fst(model, **options)
    except lmgen.ArgumentError:
        return
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(blocks, "BLOCK", 2), patch.setattr(openfst, "_BLOCK", 3)
        lmgen.save(model, file, format="fst", **options)
        graphs = lmgen.to_fst(model, **options), pynini.Fst.read_from_string(file.getvalue())
    for graph in graphs:
        assert graph.verify() and pynini.equal(graph, whole, delta=0)
        assert graph.input_symbols().name() == whole.input_symbols().name()


@pytest.mark.parametrize("backoff", ["disambig", "exact", "exact_disambig"])
def test_a_large_graph_is_written_without_being_held(backoff, monkeypatch, tmp_path):
    model = lmgen.train(made("flights.train.txt"), method="katz")
    lmgen.save(model, tmp_path / "whole.fst.txt", backoff=backoff, write_symbols=tmp_path / "words.txt")
    monkeypatch.setattr(blocks, "BLOCK", 100)
    monkeypatch.setattr(Graph.runs, "__defaults__", (100,))
    monkeypatch.delattr(Topology, "graph"), monkeypatch.delattr(Blocks, "whole")
    lmgen.save(model, tmp_path / "G.fst.txt", backoff=backoff, write_symbols=tmp_path / "words.txt")
    assert (tmp_path / "G.fst.txt").read_text() == (tmp_path / "whole.fst.txt").read_text()


def test_kaldilm_builds_a_graph_with_the_same_costs_and_we_read_it_back(tmp_path):
    model = lmgen.train(made("flights.train.txt"), method="katz", cutoffs=(0, 0, 1))
    lmgen.save(model, tmp_path / "lm.arpa")
    lines = made_lines("flights.test.txt")
    graph, words = kaldilm(tmp_path / "lm.arpa", tmp_path, "--disambig-symbol=#0")
    theirs = pynini.Fst.read(str(graph))
    theirs = without_marks(theirs.set_input_symbols(pynini.SymbolTable.read_text(str(words))))
    ours = without_marks(lmgen.to_fst(model, backoff="disambig"))
    for line in lines[:300]:
        assert path_cost(ours, line.split()) == pytest.approx(path_cost(theirs, line.split()), abs=1e-3)

    for options in (["--disambig-symbol=#0"], []):
        graph, words = kaldilm(tmp_path / "lm.arpa", tmp_path, *options)
        read = lmgen.load(graph, symbols=words)
        assert list(read.score_batch(lines)) == pytest.approx(list(model.score_batch(lines)), abs=1e-4)
        assert 0.5 < lmgen.audit(model, graph, lines[:100], symbols=words).mis_scored / 100 < 1


@given(trained_models(), st.sampled_from(FORMS), st.sampled_from(["standard", "log64"]))
def test_a_trained_model_is_read_back(model, backoff, arc_type):
    read = lmgen.from_fst(lmgen.to_fst(model, backoff=backoff, arc_type=arc_type))
    assert read.vocabulary == model.vocabulary and read.sizes == tuple(size for size in model.sizes if size)
    assert list(read.score_batch(SENTENCES)) == pytest.approx(list(model.score_batch(SENTENCES)), abs=1e-4)


@settings(max_examples=80)
@given(arpa_tables(max_order=5), st.sampled_from(FORMS))
def test_any_arpa_file_is_read_back_whatever_the_numbering_of_states(table, backoff):
    model = model_of_table(table)
    fst = lmgen.to_fst(model, backoff=backoff)
    graph = from_pynini(fst)
    last = graph.state_count - 1
    arcs = last - graph.sources(), graph.ilabels, graph.olabels, graph.costs, last - graph.targets
    renumbered = to_pynini(graph.of_arcs(last - graph.start, graph.finals[::-1], *arcs))
    read = lmgen.from_fst(renumbered, symbols=fst.input_symbols())
    assert list(read.score_batch(SENTENCES)) == pytest.approx(list(model.score_batch(SENTENCES)), abs=1e-4)


def as_opengrm(table):
    """Lay out {n-gram: (score, backoff)} as OpenGrm NGram's page "NGram Model Format" says."""
    symbols = pynini.SymbolTable("corpus.txt")
    for word in ("<epsilon>", *(ngram[-1] for ngram in reversed(table)), "<UNK>"):
        if word not in ("<s>", "</s>", "<unk>"):
            symbols.add_symbol(word)
    fst = pynini.Fst().set_input_symbols(symbols).set_output_symbols(symbols)
    states = {history: fst.add_state() for history in dict.fromkeys(ngram[:-1] for ngram in table)}

    def state_of(ngram):
        return states[ngram] if ngram in states else state_of(ngram[1:])

    for ngram, (score, backoff) in table.items():
        if ngram in states:
            fst.add_arc(states[ngram], pynini.Arc(0, 0, -math.log(10) * backoff, state_of(ngram[1:])))
        if ngram[-1] == "</s>":
            fst.set_final(states[ngram[:-1]], -math.log(10) * score)
        elif (label := symbols.find(ngram[-1])) > 0:
            fst.add_arc(states[ngram[:-1]], pynini.Arc(label, label, -math.log(10) * score, state_of(ngram)))
    return fst.set_start(state_of(("<s>",))).arcsort()


@pytest.mark.parametrize(("order", "cutoffs"), [(1, None), (2, None), (4, None), (4, 1)])
def test_a_model_in_opengrms_layout_is_read(order, cutoffs):
    text = [*zipf_sentences(40, seed=1), *["#0 w1 <phi> <eps>"] * (order > 1)]
    model = lmgen.train(text, order=order, method="katz", cutoffs=cutoffs)
    fst, lines = as_opengrm(table_of(model)), [" ".join(reversed(line.split())) for line in text] + text
    read = lmgen.load(io.BytesIO(fst.write_to_string()))
    assert read.vocabulary.unk == "<UNK>" and read.sizes[1:] == model.sizes[1:]
    assert list(read.score_batch(lines)) == pytest.approx(list(model.score_batch(lines)), abs=1e-4)
    cost = lmgen.failure.FailureFst(fst, phi=0).cost(lines[0])
    assert cost == pytest.approx(model_cost(model, lines[0]), abs=1e-4)


def test_opengrms_counts_are_not_mistaken_for_a_model():
    table = {ngram: (math.log10(count),) * 2 for ngram, count in lmgen.count(PAPER_CORPUS).items()}
    with pytest.raises(lmgen.FormatError, match="load_counts"):
        lmgen.from_fst(as_opengrm(table))


@pytest.mark.parametrize("arc_type", ["standard", "log64"])
def test_const_files_are_read(arc_type):
    fst = lmgen.to_fst(lmgen.train(PAPER_CORPUS), backoff="epsilon", arc_type=arc_type)
    data = pywrapfst.convert(fst, "const").write_to_string()
    assert lmgen.load(io.BytesIO(data)) == lmgen.from_fst(fst)
    with pytest.raises(lmgen.FormatError, match="truncated"):
        lmgen.load(io.BytesIO(data[:-1]))


def test_symbols_in_another_encoding_are_refused_until_it_is_named():
    data = lmgen.to_fst(lmgen.train(["cafe"]), backoff="epsilon").write_to_string().replace(b"fe", b"f\xe9")
    with pytest.raises(lmgen.FormatError, match="encoding="):
        lmgen.load(io.BytesIO(data))
    assert "café" in lmgen.load(io.BytesIO(data), encoding="latin-1").vocabulary


def test_failure_arcs_keep_a_forbidden_word_out():
    table = {("<s>",): (-99, 0), ("</s>",): (-1, 0), ("a",): (-1, 0), ("a", "a"): (-99, 0)}
    fst = lmgen.to_fst(model_of_table(table), backoff="failure")
    assert lmgen.failure.FailureFst(fst).cost("a a") == math.inf
    assert list(lmgen.from_fst(fst).score_batch(["a", "a a"])) == [pytest.approx(-2), -math.inf]
    with pytest.raises(lmgen.ArgumentError, match="forbids </s>"):
        lmgen.to_fst(model_of_table(table | {("a", "</s>"): (-99, 0)}), backoff="failure")


def test_other_automata_are_not_mistaken_for_models():
    model = lmgen.train(made("flights.train.txt"), method="katz")
    for fst in (lmgen.to_fst(model), lmgen.to_fst(model, backoff="exact_disambig")):
        with pytest.raises(lmgen.FormatError, match="not the automaton of a backoff model"):
            lmgen.from_fst(fst)
    with pytest.raises(lmgen.FormatError, match="symbols="):
        lmgen.from_fst(pynini.accep("abc"))
    with pytest.raises(lmgen.FormatError, match="not the automaton"):
        lmgen.from_fst(pynini.accep("ab"), symbols={"a": 97, "b": 98})


@settings(max_examples=150)
@given(st.data())
def test_any_bytes_give_a_model_or_a_clear_error(data):
    model = lmgen.train(PAPER_CORPUS)
    fst = pywrapfst.convert(
        lmgen.to_fst(model, backoff="disambig"), data.draw(st.sampled_from(["vector", "const"]))
    )
    broken = data.draw(mutations(fst.write_to_string()))
    try:
        assert not math.isnan(lmgen.audit(model, io.BytesIO(broken), ["b a"]).max_error)
        model = lmgen.load(io.BytesIO(broken))
    except lmgen.LmgenError as error:
        assert "\n" not in str(error)
    else:
        assert not math.isnan(model.score("b a"))
