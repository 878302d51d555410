"""KenLM's binary files, and `lmgen.kenlm`, against KenLM itself."""

import copy
import io
import pickle
import sys

import numpy as np
import pytest

import lmgen
from lmgen import kenlm as ours

import peers
from support import AWKWARD_TABLE, arpa_text, zipf_sentences

pytestmark = pytest.mark.peer

TEXT = zipf_sentences(1500, seed=1)
QUESTIONS = [*TEXT[:40], *zipf_sentences(60, seed=2), "", "never seen"]
ODD = [
    "<s> w1 w2 </s>",
    "w1 <s> w1",
    "w1 </s> w1 w2",
    "<s>",
    "<unk> <UNK>",
    "w1\0x w2",
    "\ufeffw1",
    " w1\tw2\n\r\v\f",
]
ODD += ["w1\xa0w2 \x1c é", b"w1 \xff w2", b"", "<s>w1 w2</s>"]
LAYOUTS = {
    "probing": "probing",
    "crowded": "-p 1.05 probing",
    "rest": "-r {lower} probing",
    "trie": "trie",
    "quantised": "-q 8 -b 8 trie",
    "pointers": "-a 255 trie",
    "smallest": "-a 255 -q 8 -b 8 trie",
    "odd widths": "-a 3 -q 11 -b 5 trie",
    "probing without words": "-v probing",
    "trie without words": "-v -a 22 trie",
}


def built(arpa, layout, lower=""):
    options = [option.format(lower=lower) for option in LAYOUTS[layout].split()]
    peers.run("build_binary", "-S", "10M", *options, arpa, path := arpa.with_suffix(f".{layout}.bin"))
    return path


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("kenlm")
    for order in range(1, 5):
        lmgen.save(lmgen.train(TEXT, order=order), folder / f"{order}.arpa")
    return folder


def built_of_order(folder, layout, order=4):
    return built(
        folder / f"{order}.arpa", layout, " ".join(str(folder / f"{it}.arpa") for it in range(1, order))
    )


def assert_scores_agree(model, path, sentences=QUESTIONS):
    theirs = peers.module("kenlm").Model(str(path))
    for sentence in sentences:
        wanted, state = list(theirs.full_scores(sentence)), model.state()
        got = model.word_scores(sentence)
        assert np.array([word[1:] for word in got]) == pytest.approx(np.array(wanted), abs=1e-5)
        for word in got:
            score, state = model.step(state, word.word)
            assert score == pytest.approx(word.score)
    assert model.score_batch(sentences) == pytest.approx(list(map(theirs.score, sentences)), abs=1e-4)


@pytest.mark.parametrize("order", [2, 4])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_scores_as_in_kenlm(folder, layout, order):
    model = lmgen.load(path := built_of_order(folder, layout, order))
    assert_scores_agree(model, path)
    result, full = (lmgen.evaluate(it, QUESTIONS) for it in (model, lmgen.load(folder / f"{order}.arpa")))
    assert result.oovs == full.oovs and result.perplexity == pytest.approx(full.perplexity, rel=0.02)
    assert pickle.loads(pickle.dumps(model)).score(["w1", "w2"]) == model.score("w1 w2")


def test_a_trie_converts_to_the_model_that_it_was_built_from(folder):
    for layout in ("trie", "pointers"):
        assert lmgen.load(built_of_order(folder, layout)).to_backoff() == lmgen.load(folder / "4.arpa")
    assert_scores_agree(lmgen.load(path := built_of_order(folder, "odd widths")).to_backoff(), path)


def test_a_file_without_words_says_what_it_cannot_do(folder):
    model = lmgen.load(built_of_order(folder, "trie without words"))
    assert "w1" in model.vocabulary and "never" not in model.vocabulary
    for call in (model.predict, model.sample, model.to_backoff):
        with pytest.raises(lmgen.FormatError, match="build_binary -v"):
            call()


@pytest.mark.parametrize("layout", ["probing", "trie", "smallest"])
def test_a_model_with_gaps_and_no_unknown_word(tmp_path, layout):
    (arpa := tmp_path / "lm.arpa").write_text(arpa_text(AWKWARD_TABLE))
    model = lmgen.load(path := built(arpa, layout))
    sentences = ["foo bar baz foo baz", "baz foo baz x foo", "foo baz", "x"]
    assert_scores_agree(model, path, sentences)
    if layout != "probing":
        assert_scores_agree(model.to_backoff(), path, sentences)


def test_a_probing_file_with_a_repeated_word(tmp_path):
    text = (
        arpa_text(AWKWARD_TABLE).replace("1=5", "1=6").replace("\n\n\\2-grams", "\n-3\tfoo\t-1\n\n\\2-grams")
    )
    (arpa := tmp_path / "lm.arpa").write_text(text)
    assert_scores_agree(lmgen.load(path := built(arpa, "probing")), path, ["bar foo foo bar"])


def test_words_that_are_not_utf8(tmp_path):
    (arpa := tmp_path / "lm.arpa").write_text(arpa_text(AWKWARD_TABLE).replace("bar", "bär"), "latin-1")
    wanted = peers.module("kenlm").Model(str(path := built(arpa, "trie"))).score(b"foo b\xe4r")
    assert lmgen.load(path, encoding="latin-1").score("foo bär") == pytest.approx(wanted)
    with pytest.warns(lmgen.LmgenWarning, match="not valid UTF-8"):
        model = ours.Model(path)
    assert [model.score(b"foo b\xe4r"), model.model.score("foo b\\xe4r")] == pytest.approx([wanted] * 2)


@pytest.mark.parametrize("order", [1, 2, 4])
def test_kenlm_opens_what_save_writes(folder, order):
    model = lmgen.load(folder / f"{order}.arpa")
    lmgen.save(model, path := folder / "saved.binary")
    assert_scores_agree(model, path)
    assert b"Perplexity" in peers.run("query", "-v", "summary", path, input=b"w1 w2\n")
    if order > 1:
        assert path.read_bytes() == built_of_order(folder, "probing", order).read_bytes()


@pytest.mark.parametrize(
    "layout", ["rest", "trie", "smallest", "trie without words", "probing without words"]
)
def test_a_damaged_file_never_crashes(tmp_path, layout):
    for order in range(1, 4):
        lmgen.save(lmgen.train(TEXT[:60], order=order), tmp_path / f"{order}.arpa")
    data, random, refused = built_of_order(tmp_path, layout, 3).read_bytes(), np.random.default_rng(0), 0
    for trial in range(300):
        damaged = np.frombuffer(data, np.uint8).copy()
        start, size = random.integers(88, len(data) if trial % 4 else 150), random.choice([1, 2, 30])
        damaged[start : start + size] = random.choice([0, 255, random.integers(256)])
        try:
            model = lmgen.load(io.BytesIO(damaged), verify=trial % 2 == 0)
            scores = model.score_batch(TEXT[:60])
            assert trial % 2 or not np.isnan(scores).any()
            model.next_scores(model.state(TEXT[trial % 60]))
            if layout in ("trie", "smallest"):
                model.to_backoff().score_batch(TEXT[:60])
        except lmgen.FormatError:
            refused += 1
    assert refused > 30


def calls_of(module, path):
    """Return what a script sees of a module."""
    model, seen = module.Model(str(path)), {}
    seen["facts"] = [
        model.order,
        hash(model.path) % 1000,
        hash(repr(model)) % 1000,
        *(word in model for word in ["<s>", "</s>", "<unk>", *ODD]),
    ]
    for text in [*QUESTIONS[:15], *ODD]:
        seen[text, "perplexity"] = model.perplexity(text)
        for bos, eos in [(True, True), (False, True), (1, None), ("", 0)]:
            seen[text, bos, eos] = [
                model.score(text, bos, eos),
                *np.ravel(list(model.full_scores(text, bos, eos))),
            ]
    states = [module.State(), module.State()]
    model.BeginSentenceWrite(states[1])
    for place, word in enumerate(
        [*" ".join(QUESTIONS[:6]).split(), "<s>", "w1", "</s>", "w1", "", "w1 w2", "w1\0x"]
    ):
        state, other = module.State(), module.State()
        result, score = model.BaseFullScore(states[-1], word, state), model.BaseScore(states[-1], word, other)
        seen[place] = [result.log_prob, result.ngram_length, result.oov, score, hash(state) == hash(other)]
        states.append(copy.copy(state))
    seen["states"] = [states.index(state) for state in states]
    model.NullContextWrite(states[1])
    seen["null"] = [
        states[0] == states[1],
        states[0] < states[2],
        pickle.loads(pickle.dumps(model)).score("w1"),
    ]
    return seen


@pytest.mark.parametrize("layout", ["lmplz", "arpa", "probing", "smallest", "probing without words"])
def test_the_module_answers_as_the_real_one(folder, layout):
    path = built_of_order(folder, layout) if layout in LAYOUTS else folder / "4.arpa"
    if layout == "lmplz":
        arpa = peers.run(
            "lmplz", "-o", 3, "-S", "100M", "--discount_fallback", input="\n".join([*TEXT, ""]).encode()
        )
        (path := folder / "lmplz.arpa").write_bytes(arpa)
    got = calls_of(ours, path)
    for call, wanted in calls_of(peers.module("kenlm"), path).items():
        assert got[call] == pytest.approx(wanted, rel=1e-5), call


@pytest.mark.parametrize(
    ("call", "error"),
    [
        (lambda module, model: model.score(["w1"]), TypeError),
        (lambda module, model: model.score(None, bos=False), TypeError),
        (lambda module, model: model.score("\ud800"), UnicodeEncodeError),
        (lambda module, model: list(model.full_scores(3)), TypeError),
        (lambda module, model: 3 in model, TypeError),
        (lambda module, model: model.BaseScore(module.State(), b"w1", module.State()), TypeError),
        (lambda module, model: model.BaseScore(3, "w1", module.State()), TypeError),
        (lambda module, model: model.BaseScore(module.State(), "w1", 3), TypeError),
        (lambda module, model: model.BeginSentenceWrite("state"), TypeError),
        (lambda module, model: module.Model("no such file"), OSError),
        (lambda module, model: module.Model(__file__), OSError),
        (lambda module, model: module.Model(3), TypeError),
    ],
)
def test_the_module_refuses_what_the_real_one_does(folder, call, error):
    for module in (peers.module("kenlm"), ours):
        model = module.Model(str(folder / "2.arpa"))
        with pytest.raises(error):
            call(module, model)


def test_the_module_has_every_name_of_the_real_one():
    theirs = peers.module("kenlm")
    for name in ours.__all__:
        wanted = {member for member in vars(getattr(theirs, name)) if not member.startswith("_")}
        assert wanted - {"path", "order"} <= set(dir(getattr(ours, name)))
    for member in vars(ours.LoadMethod).keys() & vars(theirs.LoadMethod).keys() - vars(ours.Model).keys():
        assert getattr(ours.LoadMethod, member) == getattr(theirs.LoadMethod, member)


def test_pyctcdecode_gives_the_same_beams(folder):
    pyctcdecode, path = peers.module("pyctcdecode"), built_of_order(folder, "smallest")
    frames = np.random.default_rng(0).normal(size=(40, 6))
    frames[np.arange(40), [2, 3, 1, 2, 4, 1, 2, 3, 5, 1] * 4] += 3
    found = []
    for module in (peers.module("kenlm"), ours):
        with pytest.MonkeyPatch.context() as patch:
            for user in (pyctcdecode.decoder, pyctcdecode.language_model):
                patch.setattr(user, "kenlm", module)
            decoder = pyctcdecode.build_ctcdecoder(
                ["", " ", "w", "1", "2", "3"], str(path), ["w1", "w2", "w13"]
            )
            found.append({beam[0]: beam[-1] for beam in decoder.decode_beams(frames, beam_width=20)})
    assert len(found[0]) > 1 and found[1] == pytest.approx(found[0], abs=1e-4)


def test_datatrove_gives_the_same_perplexities(folder, monkeypatch):
    perplexity, path = peers.module("datatrove.utils.perplexity"), folder / "letters.binary"
    documents = ["The ferry leaves\nfor Oslo.", "Book a ferry", "Zeppelin über alles…", ""]
    lmgen.save(lmgen.train(["the ferry leaves for oslo.", "book the ferry"]), path)
    monkeypatch.setattr(perplexity, "cached_asset_path_or_download", lambda url: str(path))
    monkeypatch.setattr(perplexity.SentencePiece, "tokenize", lambda self, text: text)
    found = []
    for module in (peers.module("kenlm"), ours):
        monkeypatch.setitem(sys.modules, "kenlm", module)
        scorer = perplexity.KenlmModel("wikipedia", "en")
        found.append(list(map(scorer.get_perplexity, documents)))
        assert isinstance(scorer.model, module.Model)
    assert found[0] == found[1] and len(set(found[0])) == len(documents)
