import math
from collections import Counter

import pynini
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lmgen
from lmgen._classes import corpus as class_corpus
from lmgen._text.word_rules import WordRules
from lmgen.classes import Classes, Regex, Tagger

from naive import classes as naive
from support import corpora

MOVIES = {"<movie>": {"batman": 0.6, "batman returns": 0.4}}

sentences = st.lists(st.sampled_from("abcd"), min_size=1, max_size=6)
scans = st.tuples(st.booleans(), st.sampled_from([{}, {"longest": True}, {"optional": 0.3}]))


def tagger_of(definitions, scan, **options):
    return Tagger(
        definitions, direction="right_to_left" if scan[0] else "left_to_right", **scan[1], **options
    )


def weights_of(lattice):
    """Return the total weight of each string of an acyclic automaton's output side."""
    found, paths = Counter(), pynini.arcmap(lattice, map_type="to_std").paths()
    while not paths.done():
        tags = tuple(lattice.output_symbols().find(label) for label in paths.olabels() if label)
        found[tags] += math.exp(-float(paths.weight()))
        paths.next()
    return pytest.approx(dict(found), rel=1e-4)


@pytest.mark.parametrize("contexts", [None, {"<movie>": ("<s>", None)}])
def test_the_papers_example(contexts):
    tags, costs = zip(*Tagger(MOVIES, contexts=contexts).taggings("batman returns"), strict=True)
    assert tags == ("<movie> returns", "<movie>")
    assert costs == pytest.approx((0.510, 0.916), abs=1e-3)


def test_the_direction_decides_between_members_that_overlap():
    classes = {"<x>": ["a b", "b c"]}
    assert Tagger(classes).taggings("a b c")[0][0] == "<x> c"
    assert Tagger(classes, direction="right_to_left").taggings("a b c")[0][0] == "a <x>"


@given(naive.definitions(), sentences, scans)
def test_matching_gives_the_rules_taggings(definitions, words, scan):
    expected = naive.taggings(words, naive.members(definitions), backwards=scan[0], **scan[1])
    assert weights_of(tagger_of(definitions, scan).lattice(words)) == expected


@given(naive.definitions(nested=False), sentences, scans.filter(lambda scan: "longest" not in scan[1]))
def test_matching_agrees_with_the_compiled_transducer(definitions, words, scan):
    tagger = tagger_of(definitions, scan)
    rules = tagger.transducer("a b c d")
    sentence = pynini.accep(" ".join(words), token_type=rules.input_symbols(), arc_type="log")
    assert weights_of(pynini.compose(sentence, rules)) == weights_of(tagger.lattice(words)).expected


@given(naive.definitions(), sentences, scans, *[st.sampled_from([None, "a", "d", "<x>", "edge"])] * 2)
def test_contexts(definitions, words, scan, behind, ahead):
    def allowed(name, tags, rest):
        return behind in (None, (("edge", *tags))[-1]) and ahead in (None, (*rest, "edge")[0])

    left, right = (ahead, behind) if scan[0] else (behind, ahead)
    context = left and left.replace("edge", "<s>"), right and right.replace("edge", "</s>")
    tagger = tagger_of(definitions, scan, contexts=dict.fromkeys(definitions, context))
    expected = naive.taggings(
        words, naive.members(definitions), backwards=scan[0], allowed=allowed, **scan[1]
    )
    assert weights_of(tagger.lattice(words)) == expected


def test_a_compiled_rule_sums_the_paths_of_a_member():
    classes = {"<x>": ["a"], "<y>": {"a": 1, "a a": 1, "<x>": 2}}
    tagger = Tagger(classes, only=["<y>"], contexts={"<y>": (None, "</s>")})
    assert tagger.taggings("a") == [("<y>", pytest.approx(-math.log(0.75)))]


def test_rules_with_contexts_run_first():
    classes = {"<day>": ["first"], "<fare>": ["first"], "<month>": ["may"], "<n>": Regex("(one|two)+")}
    tagger = Tagger(
        classes, contexts={"<month>": (None, "first|second"), "<day>": ("<month> the?", None)}, longest=True
    )
    assert [tags for tags, _ in tagger.taggings("may i fly first on may first two one")] == [
        "may i fly <fare> on <month> <day> <n>"
    ]
    assert Tagger(classes, only=["<n>"]).taggings("may two")[0][0] == "may <n>"
    assert tagger.taggings("nothing here") == [("nothing here", 0)]


def test_labels_that_pynini_reserves_are_ordinary_words():
    words = [f"w{number:05}" for number in range(64_000)]
    edges = words[0xF8FE - 8 : 0xF8FE]
    tagger = Tagger({"<x>": ["a"]}, contexts={"<x>": ("|".join(edges), None)})
    counts = counts_of([words, "a", *(f"{word} a" for word in edges)], tagger, 1)
    assert (counts["<x>"], counts["a"]) == (8, 1)


def counts_of(corpus, tagger, order, classes=None):
    text = class_corpus.ClassCorpus(corpus, WordRules(), None)
    return lmgen.classes.TaggedCorpus(text, classes or tagger.classes, tagger).counts(order)


@given(naive.definitions(), corpora(max_sentences=5), scans, st.integers(1, 3), st.booleans())
def test_lattices_are_counted_by_expectation(monkeypatch, definitions, corpus, scan, order, compiled):
    monkeypatch.setattr(class_corpus, "_BATCH_TOKENS", 12)
    tagger = tagger_of(
        definitions, scan, contexts=dict.fromkeys(definitions, ("a?", None)) if compiled else None
    )
    expected = naive.expected_counts(corpus, naive.members(definitions), order, backwards=scan[0], **scan[1])
    assert dict(counts_of(corpus, tagger, order).items()) == pytest.approx(dict(expected), rel=1e-4, abs=1e-7)


def test_a_callers_transducer_tags_the_corpus():
    rules = Tagger({"<movie>": {"batman": 0.1, "batman returns": 0.9}}).transducer(["batman", "returns"])
    with pytest.warns(lmgen.LmgenWarning, match="no path for 1 sentence"):
        counts = counts_of(["batman returns", "batman begins"], rules, 2, Classes(MOVIES))
    assert (counts["<movie> </s>"], counts["batman begins"]) == pytest.approx((0.9, 1))


@pytest.mark.parametrize(
    ("options", "fault"),
    [
        ({"direction": "up"}, "direction must be"),
        ({"only": ["<film>"]}, "no class '<film>'"),
        ({"only": []}, "at least one"),
        ({"contexts": {"<film>": ("a", "b")}}, "no class '<film>'"),
        ({"contexts": {"<movie>": "the"}}, "must be a pair"),
        ({"contexts": {"<movie>": ("(the", None)}}, "context of '<movie>'"),
        ({"optional": True}, "such as 0.2"),
        ({"optional": 0.1, "longest": True}, "choose one"),
    ],
)
def test_bad_options(options, fault):
    with pytest.raises(lmgen.LmgenError, match=fault):
        Tagger(MOVIES, **options)
