"""Every kind of model, crossed with every operation and every form of graph.

A cell is checked against `score` or a sum to one, unless its kind or form refuses it; then the error must say
what is listed. A new kind of model needs a row in `KINDS`, a new form one in `FORMS`, and both a row in
docs/models.md.
"""

import contextlib
import importlib
import inspect
import io
import math
import pickle
import pkgutil
import re
import tempfile
from functools import cache, partial
from typing import NamedTuple

import numpy as np
import pynini
import pytest
import tokenizers

import lmgen
from lmgen._ngrams.stepping import WordStepper
from lmgen._text.sentences import tokens_of
from lmgen.classes import Regex

import peers
from support import ROOT, path_cost

TEXT = [
    "fly to rome",
    "fly to new york",
    "new fares to york",
    "fly from rome to new york",
    "fares on 1 2",
    "fly",
]
OTHER = ["play a song", "play new songs", "fly away"]
CLASSES = {"<city>": {"rome": 2, "new york": 1, "york": 1, "san remo": 1}, "<day>": Regex("(1|2)+")}
KNOWN = ["fly to rome", "fly to new york", "fares to york", "new york to fly on 2 1"]
SENTENCES = [*KNOWN, "fly to xqzj"]
LN10 = math.log(10)


class Kind(NamedTuple):
    """`title` is its row in the manual. `refuses` gives, for operations and forms, what the error says."""

    title: str
    make: object
    refuses: dict = {}  # noqa: RUF012


def words(**options):
    return lmgen.train(TEXT, **options)


def saved(model, format, **options):
    lmgen.save(model, file := io.BytesIO(), format=format, **options)
    return lmgen.load(io.BytesIO(file.getvalue()))


def subwords():
    pieces = tokenizers.Tokenizer(tokenizers.models.BPE(unk_token="<unk>"))
    pieces.pre_tokenizer = tokenizers.pre_tokenizers.Metaspace()
    trainer = tokenizers.trainers.BpeTrainer(vocab_size=48, special_tokens=["<unk>"], show_progress=False)
    pieces.train_from_iterator(TEXT + OTHER, trainer)
    return words(tokenizer=pieces)


def trie():
    with tempfile.TemporaryDirectory() as folder:
        lmgen.save(words(), f"{folder}/lm.arpa")
        peers.run("build_binary", "-S", "10M", "-a", 255, "trie", f"{folder}/lm.arpa", f"{folder}/lm.bin")
        return lmgen.load(f"{folder}/lm.bin")


def classes():
    return lmgen.classes.train(TEXT, CLASSES)


ADAPTING = ["prune", "mix", "restrict", "lower_order", "add_words", "boost"]
NOT_NGRAMS = {
    "save as ARPA": r"save it as \.lmgen",
    "save as KenLM": "save it as",
    "from_fst": "read the model itself",
}
VNSA = (
    NOT_NGRAMS
    | dict.fromkeys(ADAPTING[2:], "train it again")
    | {"failure": "leave out backoff", "mix": "merge_counts"}
)
GRAMMAR = NOT_NGRAMS | dict.fromkeys(ADAPTING, "edit its rules")
GRAPHS = ["to_fst", "audit", "from_fst", "compose", "compose_ctc"]
PROBING = dict.fromkeys(["save", "save as ARPA", *ADAPTING, *GRAPHS], "use the ARPA file")
RULES = """#JSGF V1.0; grammar g;
public <s> = /0.5/ fly to <city> | /0.3/ fares to <city> | /0.2/ <city> to fly on 2 1;
<city> = /0.4/ rome | /0.3/ new york | /0.2/ york | /0.1/ <new> york;
<new> = new;"""


def grammar():
    return lmgen.grammars.compile_cfg(lmgen.grammars.read_cfg(io.StringIO(RULES)), arc_type="log")


KINDS = {
    "words": Kind("Backoff model", words),
    "pruned katz": Kind("Backoff model", lambda: lmgen.prune(words(method="katz", order=4), size=45)),
    "mixed": Kind("Backoff model", lambda: lmgen.mix([words(), lmgen.train(OTHER, order=2)])),
    "learned": Kind("Backoff model", lambda: words(method="learned", tune_on=KNOWN)),
    "characters": Kind("Character model", partial(words, tokens="characters")),
    "subwords": Kind("Subword model", subwords, {"add_words": "tokenizer never gives"}),
    "compact": Kind("Compact model", lambda: saved(words(), "lmgen", bits=12)),
    "probing": Kind("KenLM probing file", lambda: saved(words(), "kenlm"), PROBING),
    "trie": Kind("KenLM trie file", trie),
    "classes": Kind("Class model", classes, NOT_NGRAMS),
    "mixed classes": Kind("Class model", lambda: lmgen.mix([classes(), words()]), NOT_NGRAMS),
    "vnsa": Kind("VNSA", lambda: lmgen.vnsa.train(TEXT, beta=0.6), VNSA),
    "character vnsa": Kind("VNSA", lambda: lmgen.vnsa.train(TEXT, beta=0.6, tokens="characters"), VNSA),
    "class vnsa": Kind(
        "Class VNSA",
        lambda: lmgen.vnsa.train(TEXT, classes=CLASSES, beta=0.6),
        VNSA | dict.fromkeys(["add_words", "boost"], "with_classes"),
    ),
    "grammar": Kind("Compiled grammar", grammar, GRAMMAR),
}
CASES = [pytest.param(kind, marks=[pytest.mark.peer] * (kind == "trie")) for kind in KINDS]

NOT_KINDS = {"BestPath": "it is a VNSA's Viterbi score for evaluate, and no call returns it"}


class Form(NamedTuple):
    """One that is not exact may only charge less. `may_refuse` is for what depends on the model's numbers."""

    is_exact: bool
    refuses: dict = {}  # noqa: RUF012
    may_refuse: dict = {}  # noqa: RUF012


IF_SPLIT = {"from_fst": "forms can be read back"}
FORMS = {
    "exact": Form(True, may_refuse=IF_SPLIT),
    "exact_disambig": Form(True, may_refuse=IF_SPLIT),
    "epsilon": Form(False),
    "disambig": Form(False),
    "failure": Form(True, dict.fromkeys(["compose", "compose_ctc"], "exact")),
    "interpolated": Form(True, {"standard": "arc_type='log'", "from_fst": "read the model itself"}),
}

OPERATIONS, ON_GRAPHS = {}, {}


def cell(table, name):
    return lambda check: table.setdefault(name, check)


@cache
def model_of(kind):
    return KINDS[kind].make()


def scores(model, sentences=SENTENCES):
    return pytest.approx([model.score(sentence) for sentence in sentences], abs=1e-4)


def tokens(model, sentence):
    return tokens_of(sentence, model.vocabulary)


def assert_sums_to_one(model):
    for history in ([], *(tokens(model, KNOWN[1])[:length] for length in (1, 3))):
        state = model.state(history)
        total = sum(10 ** model.step(state, word)[0] for word in model.vocabulary if word != "<s>")
        assert total == pytest.approx(1, abs=1e-4)


# Queries


@cell(OPERATIONS, "score_batch")
def _(model):
    assert model.score_batch(SENTENCES) == scores(model)


@cell(OPERATIONS, "evaluate")
def _(model):
    possible = [sentence for sentence in KNOWN if model.score(sentence) > -math.inf]
    count = sum(len(tokens(model, sentence)) + 1 for sentence in possible)
    expected = 10 ** (-sum(map(model.score, possible)) / count)
    assert lmgen.evaluate(model, possible).perplexity_with_oovs == pytest.approx(expected, rel=1e-5)


@cell(OPERATIONS, "word_scores")
def _(model):
    assert [sum(word.score for word in model.word_scores(sentence)) for sentence in SENTENCES] == scores(
        model
    )


@cell(OPERATIONS, "step")
def _(model):
    totals = []
    for sentence in SENTENCES:
        state, total = model.state(), 0
        for token in tokens(model, sentence):
            score, state = model.step(state, token)
            total += score
        assert {state} == {model.state(sentence)}
        totals.append(total + model.step(state, "</s>")[0])
    assert totals == scores(model)
    assert_sums_to_one(model)


@cell(OPERATIONS, "stepper")
def _(model):
    known = sorted({word for sentence in SENTENCES for word in sentence.split()})
    stepper, totals = WordStepper(model.stepper(), model.vocabulary, known), []
    for sentence in SENTENCES:
        states, total = np.array([stepper.start]), 0
        for place in [*map(known.index, sentence.split()), stepper.END]:
            gained, states = stepper.advance(states, np.array([place]))
            total += gained.item()
        totals.append(total)
    assert totals == scores(model)


@cell(OPERATIONS, "predict")
def _(model):
    state, predicted = model.state("fly to"), dict(model.predict("fly to", top=999))
    assert predicted == pytest.approx({word: model.step(state, word)[0] for word in predicted}, abs=1e-5)
    rest = 10 ** model.step(state, model.vocabulary.unk)[0]
    assert sum(10**score for score in predicted.values()) + rest == pytest.approx(1, abs=1e-4)


@cell(OPERATIONS, "sample")
def _(model):
    for prefix in ("", "fly to"):
        drawn = model.sample(500, prefix=prefix, seed=1, max_length=9)
        (word, score), *_ = model.predict(prefix, top=1)
        following = [[*tokens(model, it), "</s>"][len(tokens(model, prefix))] for it in drawn]
        assert following.count(word) / 500 == pytest.approx(10**score, abs=0.08)


@cell(OPERATIONS, "lattices.rescore")
def _(model):
    table = pynini.SymbolTable()
    for word in ["<eps>", *" ".join(SENTENCES).split()]:
        table.add_symbol(word)
    union = pynini.union(*(pynini.accep(sentence, token_type=table) for sentence in SENTENCES)).optimize()
    fst = lmgen.lattices.to_fst(
        lmgen.lattices.rescore(union.set_input_symbols(table).set_output_symbols(table), model)
    )
    assert [path_cost(fst, sentence.split()) / -LN10 for sentence in SENTENCES] == scores(model)


@cell(OPERATIONS, "TokenScorer")
def _(model):
    names = list(dict.fromkeys(token for sentence in KNOWN for token in tokens(model, sentence)))
    scorer, totals = lmgen.TokenScorer(model, names), []
    for sentence in KNOWN:
        states, total = scorer.start(1), 0
        for number in map(names.index, tokens(model, sentence)):
            total += scorer.scores(states)[0, number]
            states = scorer.advance(states, [number])
        totals.append(total + scorer.end_scores(states)[0])
    assert totals == scores(model, KNOWN)


@cell(OPERATIONS, "ctc.Decoder")
def _(model):
    columns = ["<blk>", "|", *sorted(set("".join(TEXT + OTHER + ["san remo"])) - {" "})]
    decoder = lmgen.ctc.Decoder(model, columns, lm_weight=1, word_bonus=0)
    for sentence in KNOWN[:3]:
        heard = [column for letter in sentence.replace(" ", "|") for column in (columns.index(letter), 0)]
        transcript = decoder.decode(40 * np.eye(len(columns))[heard] - 40)
        assert transcript.text == sentence
        assert [transcript.cost / -LN10] == scores(model, [sentence])


# Files


@cell(OPERATIONS, "save")
def _(model):
    assert saved(model, "lmgen").score_batch(SENTENCES) == scores(model)


def assert_reads_back(format, model):
    lmgen.save(model, file := io.BytesIO(), format=format)
    own = model.vocabulary
    cutting = {"tokenizer": own.tokenizer} if own.tokenizer else {"tokens": own.tokens}
    loaded = lmgen.load(io.BytesIO(file.getvalue()), **cutting)
    assert loaded.score_batch(SENTENCES) == scores(model)


OPERATIONS["save as ARPA"] = partial(assert_reads_back, "arpa")
OPERATIONS["save as KenLM"] = partial(assert_reads_back, "kenlm")


@cell(OPERATIONS, "pickle")
def _(model):
    assert pickle.loads(pickle.dumps(model)).score_batch(SENTENCES) == scores(model)


# Adapting


@cell(OPERATIONS, "prune")
def _(model):
    pruned = lmgen.prune(model, threshold=2)
    assert pruned.score_batch(SENTENCES) != scores(model)
    assert_sums_to_one(pruned)


@cell(OPERATIONS, "lower_order")
def _(model):
    bigram = lmgen.lower_order(model, 2)
    assert bigram.order == 2
    assert_sums_to_one(bigram)


@cell(OPERATIONS, "mix")
def _(model):
    other = lmgen.train(OTHER, tokens=model.vocabulary.tokens)
    assert lmgen.mix([model, other], weights=[1, 0]).score_batch(KNOWN) == scores(model, KNOWN)
    mixed = lmgen.mix([other, model], tune_on=KNOWN)
    assert mixed.weights[1] > 0.5
    assert_sums_to_one(mixed)


@cell(OPERATIONS, "restrict")
def _(model):
    kept = set(tokens(model, KNOWN[1]))
    for oov in ("skip", "unk"):
        fewer = lmgen.restrict(model, kept, oov=oov)
        assert set(fewer.vocabulary.words[3:]) == kept
        assert_sums_to_one(fewer)


@cell(OPERATIONS, "add_words")
def _(model):
    like = tokens(model, "fly to rome")[-1]
    for options in ({"like": like}, {"score": -2}):
        more = lmgen.add_words(model, ["ж"], **options)
        assert more.vocabulary.id("ж") and more.step(more.state(), "ж")[0] > -9
        assert_sums_to_one(more)


@cell(OPERATIONS, "boost")
def _(model):
    keen = lmgen.boost(model, ["new york"], factor=3)
    assert (
        keen.score("fly to new york") - keen.score("fly to rome")
        > model.score("fly to new york") - model.score("fly to rome") + 0.05
    )
    assert_sums_to_one(keen)


# Graphs


class Request(NamedTuple):
    model: lmgen.LanguageModel
    backoff: str
    arc_type: str

    @property
    def options(self):
        return {"backoff": self.backoff, "arc_type": self.arc_type}

    @property
    def has_one_graph(self):
        """Whether the model's ε arcs are its own, so that every form is exact in both semirings."""
        return len(self.model.form_for(lmgen.exact_offline.FORMS["epsilon"]).exact_in) == 2

    @property
    def is_exact(self):
        return FORMS[self.backoff].is_exact or self.has_one_graph

    def check(self, cost_of):
        """A tropical graph charges for a sentence's best path, and a log graph for all of them."""
        model = self.model
        best = {"viterbi": True} if model.sums_paths and self.arc_type == "standard" else {}
        expected = -LN10 * model.score_batch(SENTENCES, **best)
        known = (
            [token if token in model.vocabulary else "<unk>" for token in tokens(model, it)]
            for it in SENTENCES
        )
        found = np.array(list(map(cost_of, known)))
        if not self.is_exact:  # a little less for each token
            slack = [1.5 * (len(tokens(model, sentence)) + 1) for sentence in SENTENCES]
            expected = np.clip(found, expected - slack, expected)
        assert found == pytest.approx(expected, abs=2e-3)


def silenced(fst):
    marks = [(label, 0) for label, symbol in fst.input_symbols() if symbol.startswith("#")]
    return (fst.copy().relabel_pairs(ipairs=marks) if marks else fst).arcsort()


@cell(ON_GRAPHS, "to_fst")
def _(request):
    fst = lmgen.to_fst(request.model, **request.options)
    has_failures = lmgen.exact_offline.FORMS[request.backoff].has_failure_arcs
    request.check(lmgen.failure.FailureFst(fst).cost if has_failures else partial(path_cost, silenced(fst)))


@cell(ON_GRAPHS, "audit")
def _(request):
    result = lmgen.audit(request.model, lmgen.to_fst(request.model, **request.options), SENTENCES)
    assert result.sentences + result.skipped == len(SENTENCES)
    assert result.errors.max() < 1e-3
    assert result.mis_scored == 0 or not request.is_exact


@cell(ON_GRAPHS, "from_fst")
def _(request):
    model = lmgen.from_fst(
        lmgen.to_fst(request.model, **request.options), tokenizer=request.model.vocabulary.tokenizer
    )
    assert model.score_batch(SENTENCES) == scores(request.model)


def lexicon_of(model):
    """Give each token one phone of its own."""
    phones = {token: f"p{n}" for n, token in enumerate(model.vocabulary) if token not in ("<s>", "</s>")}
    return lmgen.lexicon.Lexicon([(token, [phone]) for token, phone in phones.items()]), phones


@cell(ON_GRAPHS, "compose")
def _(request):
    lexicon, phones = lexicon_of(request.model)
    fst = silenced(lmgen.lexicon.compose(lexicon, request.model, **request.options))
    request.check(lambda words: path_cost(fst, [phones[word] for word in words]))


@cell(ON_GRAPHS, "compose_ctc")
def _(request):
    lexicon, phones = lexicon_of(request.model)
    fst = lmgen.lexicon.compose_ctc(lexicon, request.model, ["<blk>", *phones.values()], **request.options)
    request.check(
        lambda words: path_cost(fst, [frame for word in words for frame in (phones[word], "<blk>")])
    )


# The table


def run(check, argument, refusals, may_refuse=None):
    patterns = [pattern for pattern in refusals if pattern]
    try:
        check(argument)
    except lmgen.LmgenError as error:
        if not any(re.search(pattern, str(error)) for pattern in (*patterns, may_refuse) if pattern):
            raise
    else:
        assert not patterns, "it is listed as refused, but works"


@pytest.mark.parametrize("operation", OPERATIONS)
@pytest.mark.parametrize("kind", CASES)
def test_operation(kind, operation):
    run(OPERATIONS[operation], model_of(kind), [KINDS[kind].refuses.get(operation)])


@pytest.mark.parametrize("arc_type", ["standard", "log"])
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("operation", ON_GRAPHS)
@pytest.mark.parametrize("kind", CASES)
def test_graph(kind, operation, form, arc_type):
    request = Request(model_of(kind), form, arc_type)
    refusals = [KINDS[kind].refuses.get(name) for name in (operation, form)]
    refusals += [
        FORMS[form].refuses.get(name) for name in (operation, not request.has_one_graph and arc_type)
    ]
    run(ON_GRAPHS[operation], request, refusals, FORMS[form].may_refuse.get(operation))


def descendants(base):
    return {found for child in base.__subclasses__() for found in (child, *descendants(child))}


def test_every_kind_and_form_has_its_cells():
    for module in pkgutil.walk_packages(lmgen.__path__, "lmgen."):
        if not module.name.endswith("__main__"):
            with contextlib.suppress(lmgen.MissingDependencyError):
                importlib.import_module(module.name)
    ours = {kind for kind in descendants(lmgen.LanguageModel) if kind.__module__.startswith("lmgen.")}
    concrete = {kind.__name__ for kind in ours if not inspect.isabstract(kind)}
    assert concrete - set(NOT_KINDS) == {type(model_of(kind)).__name__ for kind in KINDS if kind != "trie"}
    assert list(FORMS) == list(lmgen.exact_offline.FORMS)
    for row in (*KINDS.values(), *FORMS.values()):
        assert set(row.refuses) <= {*OPERATIONS, *ON_GRAPHS, *FORMS, "standard", "log"}


def test_the_manual_lists_the_same_refusals():
    text = (ROOT / "docs" / "models.md").read_text(encoding="utf-8")
    rows = {
        row[1].strip(): row[2]
        for line in text.partition("## States")[0].splitlines()
        if len(row := line.split("|")) > 3
    }
    for title, refuses in [
        *((kind.title, kind.refuses) for kind in KINDS.values()),
        *((f'`"{name}"`', form.refuses | form.may_refuse) for name, form in FORMS.items()),
    ]:
        assert {name.strip(' `"') for name in rows[title].split(",")} - {"Nothing"} == set(refuses), title
    for name in {*OPERATIONS, *ON_GRAPHS} - {"stepper"}:
        assert name in text.replace("`", "").partition("| Refuses")[0]
