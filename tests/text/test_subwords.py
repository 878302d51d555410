"""A subword model must be the model of the pieces that the tokenizer's own library gives."""

import io
import pickle
import warnings
from typing import Any, NamedTuple

import numpy as np
import pytest
import sentencepiece
import tokenizers
from tokenizers import decoders, models, pre_tokenizers, trainers

import lmgen
from lmgen._text.sentences import tokens_of_word
from lmgen.cli import main

from made_up import made

TEXT = list(lmgen.read_sentences(made("flights.train.txt")))[:300]
QUERIES = [*TEXT[:3], "me shows", "flights"]


class Case(NamedTuple):
    own: Any
    path: Any
    pieces: Any
    numbers: Any


def _sentencepiece(path, **options):
    with path.open("wb") as file:
        sentencepiece.SentencePieceTrainer.train(
            sentence_iterator=iter(TEXT),
            model_writer=file,
            vocab_size=70,
            minloglevel=2,
            num_threads=1,
            **options,
        )
    own = sentencepiece.SentencePieceProcessor(model_file=str(path))
    return Case(
        own, path, lambda text: own.encode(text, out_type=str), lambda text: [1, *own.encode(text), 2]
    )


def _hugging_face(path, model, cutter, decoder, trainer):
    own = tokenizers.Tokenizer(model)
    own.pre_tokenizer, own.decoder = cutter, decoder
    own.train_from_iterator(
        TEXT, trainer(vocab_size=90, special_tokens=["[UNK]", "[PAD]"], show_progress=False)
    )
    path.write_text(own.to_str())
    return Case(own, path, lambda text: own.encode(text).tokens, lambda text: [*own.encode(text).ids, 1, 1])


MAKERS = {
    "bpe": lambda path: _sentencepiece(path, model_type="bpe", character_coverage=1.0),
    "no dummy prefix": lambda path: _sentencepiece(path, add_dummy_prefix=False, character_coverage=1.0),
    "byte level": lambda path: _hugging_face(
        path,
        models.BPE(),
        pre_tokenizers.ByteLevel(add_prefix_space=False),
        decoders.ByteLevel(),
        trainers.BpeTrainer,
    ),
    "wordpiece": lambda path: _hugging_face(
        path,
        models.WordPiece(unk_token="[UNK]"),
        pre_tokenizers.WhitespaceSplit(),
        None,
        trainers.WordPieceTrainer,
    ),
}


@pytest.fixture(scope="module", params=MAKERS)
def case(request, tmp_path_factory):
    return MAKERS[request.param](tmp_path_factory.mktemp("tokenizer") / "tokenizer.model")


@pytest.fixture(scope="module")
def model(case):
    return lmgen.train(TEXT, tokenizer=case.path)


def test_it_is_the_model_of_the_pieces(case, model):
    oracle = lmgen.train(map(case.pieces, TEXT))
    assert list(model.ngrams()) == list(oracle.ngrams())
    expected = [oracle.score(case.pieces(text)) for text in QUERIES]
    assert [model.score(f"<s> {text}  </s>") for text in QUERIES] == expected
    assert model.score_batch(QUERIES) == pytest.approx(expected)
    assert model.score_batch([np.array(case.numbers(text)) for text in QUERIES]) == pytest.approx(expected)
    assert lmgen.evaluate(model, io.StringIO("\n".join(QUERIES))).score_with_oovs == pytest.approx(
        sum(expected)
    )
    assert lmgen.train(TEXT, tokenizer=case.own) == lmgen.train(TEXT, tokenizer=case.path.parent) == model
    assert lmgen.train(map(case.numbers, TEXT), tokenizer=case.own) == model
    for format, cut in (("tokens", case.pieces), ("numbers", case.numbers)):
        lines = io.StringIO("\n".join(" ".join(map(str, cut(text))) for text in TEXT))
        assert lmgen.train(lines, tokenizer=case.own, format=format) == model


def test_word_by_word(case, model):
    for text in QUERIES:
        spelled = [
            tokens_of_word(word, model.vocabulary, is_first=not n) for n, word in enumerate(text.split())
        ]
        assert [piece for word in spelled for piece in word] == case.pieces(text)
        for steps in (text.split(), [[piece] for piece in case.pieces(text)]):
            state, total = model.state(), 0
            for step in [*steps, "</s>"]:
                score, state = model.step(state, step)
                total += score
            assert total == pytest.approx(model.score(text))
    assert sum(word.oov for word in model.word_scores("show <unk> me")) == 1


def test_pieces_are_not_cut_again_in_silence(case, model):
    state, marked = model.state("show"), next(it for it in case.pieces("me shows") if it[0] in "▁Ġ#")
    assert all(
        model.step(state, piece)[0] == pytest.approx(score) for piece, score in model.predict("show", top=50)
    )
    with pytest.warns(lmgen.LmgenWarning, match="each piece in a list"):
        assert model.step(state, marked) == model.step(state, [marked])
    with pytest.warns(lmgen.LmgenWarning, match="cut into pieces already"):
        model.score(f"{marked} {marked}")
    with pytest.raises(lmgen.ArgumentError, match="no tokenizer"):
        lmgen.classes.train(TEXT, {"<x>": ["me"]}, tokenizer=case.own)


def test_words_are_not_taken_for_pieces_in_silence(case, model):
    words = ["show", "meflights"]
    for call in (
        lambda: model.score(words),
        lambda: model.score_batch([words]),
        lambda: lmgen.count([words], tokenizer=case.own),
    ):
        with pytest.warns(lmgen.LmgenWarning, match="join them into a string"):
            call()
    with pytest.raises(lmgen.ArgumentError, match="list the pieces"):
        lmgen.restrict(model, [*words, "s"])


def test_samples_are_plain_text(model):
    samples = model.sample(30, seed=1) + model.sample(5, prefix="show me", seed=1)
    assert not any(mark in text for text in samples for mark in ("▁", "Ġ", " ##"))
    words = " ".join(samples).split()
    assert sum(word in " ".join(TEXT).split() for word in words) > len(words) / 2
    assert all(text.startswith("show me") for text in samples[30:])


def test_the_tokenizer_is_remembered(case, model, tmp_path):
    counts = lmgen.count(TEXT, tokenizer=case.own)
    lmgen.save(model, tmp_path / "lm.lmgen")
    lmgen.save(counts, tmp_path / "counts.lmgen")
    assert (tmp_path / "lm.lmgen").read_bytes()[8] == 2
    copies = lmgen.load(tmp_path / "lm.lmgen"), pickle.loads(pickle.dumps(model))
    for copy in (*copies, lmgen.estimate(lmgen.load_counts(tmp_path / "counts.lmgen"))):
        assert copy == model and copy.score(TEXT[0]) == model.score(TEXT[0])
    changed = lmgen.prune(model, size=300), lmgen.mix([model, *copies]), lmgen.boost(model, ["me"], factor=9)
    assert all(other.vocabulary.tokenizer == model.vocabulary.tokenizer for other in changed)
    assert changed[2].score("flights me") > model.score("flights me") + 0.5
    with pytest.raises(lmgen.ArgumentError, match="subwords"):
        lmgen.mix([model, lmgen.train(TEXT)])


def test_an_arpa_file_needs_it_again(case, model, tmp_path):
    path = tmp_path / "lm.arpa"
    for call in (lambda: lmgen.save(model, path), lambda: lmgen.load(path)):
        with pytest.warns(lmgen.LmgenWarning, match="tokenizer="):
            call()
    with warnings.catch_warnings(action="error"):
        assert lmgen.load(path, tokenizer=case.path).score(TEXT[0]) == pytest.approx(model.score(TEXT[0]))
        assert lmgen.load(path, tokenizer=False).vocabulary.tokens == "words"
    lmgen.save(lmgen.train(TEXT), path)
    with pytest.raises(lmgen.ArgumentError, match="not made with this tokenizer"):
        lmgen.load(path, tokenizer=case.path)


def test_a_graph_spells_words_in_pieces(case, model, tmp_path):
    import pynini

    words, text = lmgen.train(TEXT, order=2), TEXT[0]
    for lm, flags in ((words, ["--tokenizer", str(case.path)]), (model, [])):
        lmgen.save(lm, tmp_path / "lm.lmgen")
        assert main(["graph", str(tmp_path / "lm.lmgen"), *flags, "-o", str(tmp_path / "LG.fst")]) == 0
        graph = pynini.Fst.read(str(tmp_path / "LG.fst"))
        units, outputs = graph.input_symbols().copy(), graph.output_symbols().copy()
        auxiliary = [(label, 0) for label, name in units if name[0] == "#" and name[1] != "#"]
        graph = graph.relabel_pairs(ipairs=auxiliary) if auxiliary else graph
        path = pynini.shortestpath(
            pynini.accep(" ".join(case.pieces(text)).replace("[", "\\["), token_type=units) @ graph
        )
        assert path.project("output").string(outputs).split() == (
            text.split() if flags else case.pieces(text)
        )


def test_token_numbers_without_a_tokenizer():
    rows = np.array([[5, 17, 3], [5, 3, 3]])
    model = lmgen.train(rows)
    assert model == lmgen.train(rows.tolist()) == lmgen.train(list(rows)) == lmgen.train(["5 17 3", "5 3 3"])
    assert model.score(rows[0]) == model.score("5 17 3") and model.step(0, 5) == model.step(0, "5")
    with pytest.raises(lmgen.ArgumentError, match="sentence 2: -100 is not a token number"):
        lmgen.count([[1], [2, -100]])


def test_mistaken_tokenizers(tmp_path):
    for data in (b"hello", b'{"a": 0}', b""):
        (tmp_path / "t").write_bytes(data)
        with pytest.raises(lmgen.FormatError, match="tokenizer"):
            lmgen.count(TEXT, tokenizer=tmp_path / "t")
    with pytest.raises(lmgen.ArgumentTypeError, match="lists of tokens"):
        lmgen.count(TEXT, tokenizer=str.split)
