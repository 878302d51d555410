import math
import pickle
import random

import numpy as np
import pynini
import pytest
from hypothesis import given
from hypothesis import strategies as st
from lexicon_support import (
    WORDS,
    arc_count,
    automaton,
    best,
    cmudict_path,
    grammars,
    has,
    is_trim,
    lexicons,
    without_marks,
)

import lmgen
from lmgen.lexicon import Lexicon, compose, compose_lazily, from_spellings, loop, read, to_fst

from made_up import made, made_lines
from naive.lexicon import arcs_of, paths, relation
from support import all_sentences, model_cost, shared, trained_models

CATS = Lexicon([("a", "k a t"), ("b", "k a p"), ("c", "m a p")])


def general(lexicon, G):
    return pynini.compose(to_fst(lexicon, symbols=G.input_symbols(), arc_type=G.arc_type()), G)


def walk(fst, symbols):
    """Return the word and the cost of each arc of a deterministic automaton that reads some symbols."""
    state, steps = fst.start(), []
    for symbol in symbols.split():
        (arc,) = (arc for arc in fst.arcs(state) if arc.ilabel == fst.input_symbols().find(symbol))
        steps.append((fst.output_symbols().find(arc.olabel), pytest.approx(float(arc.weight), abs=1e-6)))
        state = arc.nextstate
    return steps


def test_words_and_costs_come_as_early_as_they_can():
    G = automaton(
        [(0, "a", "a", 1, 1), (0, "b", "b", 3, 2), (0, "c", "c", 2, 2), (1, "b", "b", 5, 2)], {2: 0}
    )
    LG = compose(CATS, G)
    # After "a", G allows only "b", so its first phone writes it.
    assert walk(LG, "k a t k a p") == [("<eps>", 1), ("<eps>", 0), ("a", 0), ("b", 5), *[("<eps>", 0)] * 2]
    assert walk(LG, "k a p") == [("<eps>", 1), ("<eps>", 0), ("b", 2)]
    assert walk(LG, "m a p") == [("c", 2), ("<eps>", 0), ("<eps>", 0)]
    # Three states of G, "k" and "k a", and the tails "a p" and "p", which "b" and "c" share.
    assert (LG.num_states(), arc_count(LG)) == (7, 8)

    both = -math.log(math.exp(-1) + math.exp(-3))
    assert walk(compose(CATS, G, push="log"), "k a p") == [("<eps>", both), ("<eps>", 0), ("b", 3 - both)]


@given(lexicons(), grammars(), st.sampled_from(["tropical", "log"]))
def test_same_relation_as_general_composition(lexicon, G, push):
    LG = compose(lexicon, G, push=push)
    assert relation(LG, 7) == pytest.approx(relation(general(lexicon, G), 7), abs=1e-4)
    assert LG.verify() and is_trim(LG) and has(LG, pynini.I_LABEL_SORTED)
    assert has(LG, pynini.I_DETERMINISTIC) or not has(G, pynini.I_DETERMINISTIC)


@given(lexicons(), grammars("log"))
def test_same_sums_over_paths_in_the_log_semiring(lexicon, G):
    LG = compose(lexicon, G)
    assert LG.arc_type() == "log"
    expected = relation(general(lexicon, G), 7, in_log=True)
    assert relation(LG, 7, in_log=True) == pytest.approx(expected, abs=1e-4)


def test_log_pushing_keeps_a_stochastic_grammar_stochastic():
    lexicon = Lexicon([("a", "x y", 0.25), ("a", "x x y", 0.75), ("b", "x y"), ("c", "x")], silence="sil")
    G = automaton([(0, word, word, math.log(4), 0) for word in "abc"], {0: math.log(4)}, "log")
    LG = compose(lexicon, G)
    for state in LG.states():
        costs = [float(LG.final(state)), *(cost for _, _, cost, _ in arcs_of(LG)(state))]
        assert np.exp(-np.array(costs)).sum() == pytest.approx(1)


@given(lexicons(), grammars(), st.sampled_from(["tropical", "log"]))
def test_the_lazy_graph_is_the_built_one(lexicon, G, push):
    LG, lazy = compose(lexicon, G, push=push), compose_lazily(lexicon, G, push=push)
    numbers, stack = {lazy.start: LG.start()}, [lazy.start]
    while stack:
        state = stack.pop()
        assert lazy.final(state) == pytest.approx(float(LG.final(numbers[state])))
        for arc, built in zip(lazy.arcs(state), arcs_of(LG)(numbers[state]), strict=True):
            assert arc[:3] == pytest.approx(built[:3], abs=1e-5)
            if arc.target not in numbers:
                stack.append(arc.target)
            assert numbers.setdefault(arc.target, built[3]) == built[3]
    assert sorted(numbers.values()) == list(LG.states())
    assert list(lazy.input_symbols) == list(LG.input_symbols())
    assert list(lazy.output_symbols) == list(LG.output_symbols())


def test_a_lazy_graph_pickles_and_refuses_what_is_no_state():
    lazy = compose_lazily(CATS, lmgen.train(["a b", "c"]))
    copy = pickle.loads(pickle.dumps(lazy))
    assert paths(copy.start, copy.arcs, copy.final, 6) == paths(lazy.start, lazy.arcs, lazy.final, 6)
    with pytest.raises(lmgen.ArgumentError, match="not a state"):
        lazy.arcs(0)


@given(lexicons())
def test_the_loop_is_deterministic_minimal_and_equivalent(lexicon):
    L, minimal = to_fst(lexicon), loop(lexicon)
    assert relation(minimal, 4) == pytest.approx(relation(L, 4), abs=1e-5)
    assert has(minimal, pynini.I_DETERMINISTIC) and has(minimal, pynini.NO_I_EPSILONS)
    encoded = minimal.copy().encode(mapper := pynini.EncodeMapper("standard", True, True))
    assert encoded.minimize().decode(mapper).connect().num_states() == minimal.num_states()


def test_the_loop_merges_what_follows_two_beginnings():
    lexicon = Lexicon([(word, f"{first} th {last}") for word, last in ("ar", "bs") for first in "ie"])
    assert (loop(lexicon).num_states(), arc_count(loop(lexicon))) == (3, 6)  # with the loop for #0
    assert walk(loop(CATS), "m a p k a t") == [
        (word, 0) for word in ["c", "<eps>", "<eps>", "<eps>", "<eps>", "a"]
    ]


@given(trained_models(), st.sampled_from([None, "exact_disambig"]))
def test_a_model_gives_an_exact_graph(model, backoff):
    LG = compose(CATS, model, backoff=backoff)
    assert is_trim(LG) and (backoff is None or has(LG, pynini.I_DETERMINISTIC))
    LG = without_marks(LG)
    for sentence in all_sentences([word for word in "abc" if word in model.vocabulary], 3):
        phones = [phone for word in sentence for phone in CATS[word][0].phones]
        expected = (" ".join(sentence), pytest.approx(model_cost(model, sentence), abs=1e-3))
        assert best(LG, phones) == (expected if model_cost(model, sentence) < 200 else None)


@given(trained_models())
def test_a_model_gives_an_exact_graph_in_the_log_semiring(model):
    sums = relation(compose(CATS, model, arc_type="log"), 6, in_log=True)
    for (_, words), cost in sums.items():
        assert cost == pytest.approx(model_cost(model, words), abs=1e-3)
    assert sums


def test_flight_queries_stay_exact_where_the_epsilon_graph_is_not():
    model = lmgen.train(made("flights.train.txt"), method="katz")
    lexicon = from_spellings(model, boundary="|")
    sentences = [s.split() for s in made_lines("flights.test.txt") if all(w in lexicon for w in s.split())]
    errors = {}
    for backoff in (None, "epsilon", "exact_disambig"):
        LG = compose(lexicon, model, backoff=backoff)
        LG = without_marks(LG).arcsort()
        costs = [best(LG, "|".join([*s, ""]))[1] - model_cost(model, s) for s in sentences[:60]]
        errors[backoff] = np.abs(costs).max()
    assert max(errors[None], errors["exact_disambig"]) < 1e-3 < errors["epsilon"]


@pytest.mark.parametrize("kind", ["classes", "vnsa", "grammar"])
def test_other_kinds_of_model(kind, tmp_path):
    text = ["a b c", "a c", "c b c a", "a b"]
    if kind == "classes":
        (tmp_path / "classes.tsv").write_text("<X>\tb c\t2\n<X>\tc\t1\n<X>\tb\t1\n")
        model = lmgen.classes.train(text, lmgen.classes.read(tmp_path / "classes.tsv"), order=2)
    elif kind == "vnsa":
        model = lmgen.vnsa.train(text, order=3)
    else:
        (tmp_path / "rules.cfg").write_text("S -> 'a' S | 'b' 'c'\n")
        model = lmgen.grammars.compile_cfg(lmgen.grammars.read_cfg(tmp_path / "rules.cfg"))
    G = model.to_fst() if kind == "grammar" else lmgen.to_fst(model)
    expected = relation(general(CATS, G), 9)
    assert len(expected) > 1
    assert relation(compose(CATS, model), 9) == pytest.approx(expected, abs=1e-4)


def test_the_size_of_cmudict_with_the_brown_trigram():
    G = lmgen.to_fst(lmgen.train(shared("text/brown.train.txt")), backoff="disambig")
    assert arc_count(compose(read(cmudict_path()), G)) < 3_150_000


def test_cmudict_with_a_large_trigram():
    lexicon = read(cmudict_path())
    G = lmgen.to_fst(lmgen.train(made("prose.train.txt")), backoff="disambig")
    LG, L = compose(lexicon, G), to_fst(lexicon, symbols=G.input_symbols())
    assert has(LG, pynini.I_DETERMINISTIC | pynini.ACCESSIBLE | pynini.COACCESSIBLE)

    by_phone, by_word = L.copy().arcsort("ilabel"), L.copy().invert().arcsort("ilabel")
    sentences = [s.split() for s in made_lines("prose.test.txt")]
    spoken = [s for s in sentences if all(w in lexicon and G.input_symbols().member(w) for w in s)]
    for seed, sentence in enumerate(random.Random(0).sample(spoken, 25)):
        # A random path through G's backoff arcs, and then through L's pronunciations.
        words = pynini.accep(" ".join(sentence), token_type=G.output_symbols())
        route = pynini.randgen(pynini.compose(G, words), seed=seed + 1, max_length=1000).project("input")
        said = pynini.randgen(pynini.compose(route.rmepsilon(), by_word), seed=seed + 1).project("output")
        phones = said.rmepsilon().string(L.input_symbols()).split()
        string = pynini.accep(" ".join(phones), token_type=L.input_symbols())
        string.set_input_symbols(L.input_symbols())
        text, cost = best(pynini.compose(pynini.compose(string, by_phone), G), phones)
        assert best(LG, phones) == (" ".join(sentence), pytest.approx(cost, abs=1e-3))
        assert text == " ".join(sentence)


def test_blocks_and_threads_do_not_change_the_bytes(flights, monkeypatch):
    lexicon = from_spellings(flights, silence="sil")
    whole = compose(lexicon, flights, backoff="disambig").write_to_string()
    monkeypatch.setattr(lmgen.lexicon, "_BLOCK", 100)
    monkeypatch.setenv("LMGEN_THREADS", "3")
    assert compose(lexicon, flights, backoff="disambig").write_to_string() == whole


def test_double_precision_is_kept():
    G = automaton([(0, "a", "a", 1e8, 1), (1, "c", "c", 0.0, 2)], {2: -1e8}, "log64")
    lexicon = Lexicon([("a", "x", math.exp(-0.125)), ("c", "y")])
    LG = compose(lexicon, G)
    assert float(pynini.shortestdistance(LG, reverse=True)[LG.start()]) == pytest.approx(0.125)


def test_homophones_prefixes_and_duplicates_keep_every_word():
    lexicon = Lexicon([("a", "t u"), ("b", "t u"), ("b", "t u"), ("c", "t"), ("d", "t u t")])
    LG = compose(lexicon, automaton([(0, word, word, 1, 0) for word in "abcd"], {0: 0}))
    assert has(LG, pynini.I_DETERMINISTIC)
    said = {"a": "t u #1", "b": "t u #2", "c": "t #1", "d": "t u t"}
    assert {word: best(LG, phones.split())[0] for word, phones in said.items()} == {w: w for w in said}


def test_one_summary_of_both_differences():
    model = lmgen.train(["a b paris zzz"])
    lexicon = Lexicon([("a", "x"), ("b", "y"), ("PARIS", "x y"), ("extra", "y y")])
    with pytest.warns(lmgen.LmgenWarning) as caught:
        compose(lexicon, model)
    (message,) = (str(warning.message) for warning in caught)
    assert "lacks 2 word(s) of the model: 'paris', 'zzz'" in message
    assert "lacks 2 word(s) of the lexicon: 'PARIS', 'extra'" in message
    assert "1 of them differ only in letter case" in message and "case='lower'" in message


def test_the_same_words_give_no_warning(recwarn):
    model = lmgen.train(["a b c"])
    recwarn.clear()
    compose(CATS, model), compose(CATS, lmgen.to_fst(model, backoff="disambig"))
    assert not recwarn.list


def test_never_an_empty_graph():
    with pytest.raises(lmgen.ArgumentError, match=r"no word in common.*case='upper'"):
        compose(Lexicon([("a", "x"), ("<unk>", "spn")]), lmgen.train(["A B"]))
    with pytest.raises(lmgen.ArgumentError, match="every sentence of the model needs a word"):
        compose(CATS, automaton([(0, "a", "a", 0, 1), (1, "d", "d", 0, 2)], {2: 0}))
    with pytest.raises(lmgen.ArgumentError, match="no word in common"):
        compose(CATS, automaton([], {}))


@pytest.mark.parametrize("form", ["model", "automaton", "bare automaton"])
def test_the_callers_numbers_are_used(form, tmp_path):
    numbers = {"<eps>": 0, "c": 7, "#0": 8, "a": 2_000_000_000, "b": 3}
    (tmp_path / "words.txt").write_text("".join(f"{word} {label}\n" for word, label in numbers.items()))
    G = model = lmgen.train(["a b c", "c a"], order=2)
    if form != "model":
        G = lmgen.to_fst(model, symbols=numbers if form == "bare automaton" else None)
    if form == "bare automaton":
        with pytest.raises(lmgen.ArgumentError, match="symbols="):
            compose(CATS, G.set_input_symbols(None).set_output_symbols(None))
    LG = compose(CATS, G, symbols=tmp_path / "words.txt")
    assert {arc.olabel for state in LG.states() for arc in LG.arcs(state)} == {0, 3, 7, 2_000_000_000}
    assert relation(LG, 6) == pytest.approx(relation(compose(CATS, model), 6))


def test_words_that_the_callers_table_lacks_are_left_out():
    G = automaton([(0, word, word, 1, 1) for word in "abc"], {1: 0})
    with pytest.warns(lmgen.LmgenWarning, match="symbols lacks 1 word") as _:
        LG = compose(Lexicon([("a", "x"), ("c", "y")]), G, symbols={"<eps>": 0, "a": 5, "c": 4})
    assert relation(LG, 1) == {("x", "a"): 1, ("y", "c"): 1}


@pytest.mark.parametrize("as_automaton", [False, True])
def test_words_spelled_as_special_symbols_stay_words(as_automaton):
    words = ["<eps>", "<phi>", "#0", "#b1"]
    model = lmgen.train([words, ["#7", "#0"]], order=2)
    lexicon = Lexicon(zip(words, "wxyz", strict=True))
    options = {"backoff": "disambig"}
    LG = (
        compose(lexicon, lmgen.to_fst(model, **options))
        if as_automaton
        else compose(lexicon, model, **options)
    )
    assert best(LG, "wxyz") == (" ".join(words), pytest.approx(model_cost(model, words), abs=1e-4))
    assert best(LG, ["#0", "z"])[0] == "#b1"
    assert not any("#7" in text for _, text in relation(LG, 3))


@pytest.mark.parametrize("word", ["<eps>", "#0", "#b1"])
def test_l_keeps_a_word_spelled_as_a_special_symbol(word):
    lexicon = Lexicon([(word, "x")])
    assert best(to_fst(lexicon), "x") == best(loop(lexicon), "x") == (word, 0)


def test_an_acceptors_backoff_symbol_passes_through():
    G = automaton([(0, "#0", "#0", 2, 1), (1, "a", "a", 1, 2)], {2: 0})
    assert relation(compose(CATS, G), 4) == {("#0 k a t", "#0 a"): 3}


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda model: compose(CATS, model, backoff="failure"), "use backoff='exact'"),
        (lambda model: compose(CATS, lmgen.to_fst(model, backoff="failure")), "use backoff='exact'"),
        (lambda model: compose(CATS, lmgen.to_fst(model), backoff="exact"), "backoff is for a model"),
        (lambda model: compose(CATS, model, push="real"), "push must be"),
        (lambda model: compose(CATS, model, arc_type="tropical"), "arc_type must be"),
        (lambda model: compose("lexicon.txt", model), "lexicon must be a Lexicon"),
        (lambda model: compose(CATS, "lm.arpa"), "model must be"),
        (lambda model: compose(CATS, pynini.accep("a"), symbols=WORDS), "label 97"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(lmgen.LmgenError, match=message):
        call(lmgen.train(["a b c"]))
