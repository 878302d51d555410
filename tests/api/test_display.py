from xml.etree import ElementTree

import pytest

import lmgen

WORD = '<b>&amp;"$x$'
TEXT = [f"{WORD} {WORD} {WORD}", f"{WORD} a"]
CLASSES = {"<c>": ["a", f"{WORD} z"]}


def model():
    return lmgen.train(TEXT, order=2, method="katz")


def rows(value):
    return [["".join(cell.itertext()) for cell in row] for row in tree(value).iter("tr")]


def tree(value):
    return ElementTree.fromstring(value._repr_html_())


MAKERS = {
    "counts": lambda: lmgen.count(TEXT),
    "model": model,
    "mixed": lambda: lmgen.mix([model(), model()], weights=[0.5, 0.5]),
    "classes": lambda: lmgen.classes.Classes(CLASSES),
    "class model": lambda: lmgen.classes.train(TEXT, CLASSES),
    "class vnsa": lambda: lmgen.vnsa.train(TEXT, classes=CLASSES),
    "lexicon": lambda: lmgen.lexicon.Lexicon([(WORD, "<i> B")]),
    "grammar": lambda: lmgen.grammars.parse_cfg(f"S -> '{WORD}'"),
    "compiled grammar": lambda: lmgen.grammars.compile_cfg(lmgen.grammars.parse_cfg(f"S -> '{WORD}'")),
    "local grammar": lambda: lmgen.grammars.local_grammar(TEXT),
    "suffix automaton": lambda: lmgen.grammars.suffix_automaton(TEXT[0], tokens="characters"),
    "audit": lambda: lmgen.audit(model(), lmgen.to_fst(lmgen.train(TEXT, order=1)), TEXT),
}


@pytest.mark.parametrize("kind", MAKERS)
def test_words_stay_text_in_a_summary(kind):
    value = MAKERS[kind]()
    assert WORD in "".join(tree(value).itertext())
    assert not {"b", "i", "s", "c"} & {element.tag for element in tree(value).iter()}
    assert "\n" not in repr(value) and len(repr(value)) < 120


def test_counts_show_each_order():
    assert rows(lmgen.count(["a b", "a b", "b a b"], order=2))[2] == ["2", "5", "10", "a b", "3"]


def test_a_local_grammar_shows_its_first_phrases():
    grammar = lmgen.grammars.local_grammar(["to new york", "rome", "to rome"], tokens="characters")
    assert rows(grammar)[1:] == [["rome"], ["to rome"], ["to new york"]]


def test_an_order_may_be_empty():
    assert rows(lmgen.count(["a"], order=5))[5] == ["5", "0", "0", "", "0"]
    assert len(rows(lmgen.train(["a"], order=5))) == 1 + 3


def test_a_vnsa_shows_its_settings():
    assert "discount: add_c" in "".join(tree(lmgen.vnsa.train(TEXT, discount="add_c")).itertext())


def test_an_evaluation_shows_both_perplexities():
    result = lmgen.Evaluation(1, 3, 1, 0, -3.0, -8.0)
    assert rows(result)[1:] == [["left out", "10", "-3"], ["scored as <unk>", "100", "-8"]]
    assert "perplexity 10.0000" in repr(result)


def test_long_and_unprintable_words_are_shown_briefly():
    _, (word, _, _) = rows(lmgen.lexicon.Lexicon([("\x01" + "a" * 10_000, "A")]))
    assert word == "\\x01" + "a" * 119 + "…"


def test_right_to_left_words_keep_their_order():
    assert "<bdi><bdi>&lt;s&gt;</bdi> שלום</bdi>" in lmgen.count(["שלום a", "שלום b"])._repr_html_()
    assert "\u200eשלום\u200e / " in lmgen.draw(lmgen.to_fst(lmgen.train(["שלום"]))).dot
