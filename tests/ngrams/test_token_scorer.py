"""`TokenScorer` and `LogitsProcessor`. The oracle is the model's own `step`."""

import io
import json
import math
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lmgen
from lmgen import LogitsProcessor, TokenScorer

import peers
from made_up import made, made_lines
from support import arpa_tables, model_of_table, trained_models, zipf_sentences

TEXT = ["a b c", "a c", "c a b", "b b a", "c", "a b a b"]
CLASSES = {"<x>": ["a b", "a"], "<y>": ["c", "b"]}
TOKENS = ["c", "</s>", "x", "a", "b", "a", "<s>", "y"]


def stored(name, **options):
    def make(folder):
        lmgen.save(lmgen.train(TEXT), folder / name, **options)
        return lmgen.load(folder / name)

    return make


KINDS = {
    "compact": stored("a.lmgen", bits=8),
    "kenlm": stored("a.binary"),
    "characters": lambda _: lmgen.train(TEXT, tokens="characters"),
    "classes": lambda _: lmgen.classes.train(TEXT, CLASSES),
    "vnsa": lambda _: lmgen.vnsa.train(TEXT),
    "class vnsa": lambda _: lmgen.vnsa.train(TEXT, classes=CLASSES),
}


def check(scorer, model, words, histories):
    """Compare the scores after each list of token numbers with those of the words that they stand for."""
    for history in histories:
        states, state = scorer.start(2), model.state()
        for number in history:
            states, state = scorer.advance(states, [number, number]), step(model, state, words[number])[1]
        expected = [step(model, state, word)[0] for word in words]
        scores = scorer.scores(states)
        assert (scores.dtype, scores.shape) == (np.float32, (2, len(words)))
        assert scores[1].tolist() == pytest.approx(expected, abs=1e-5)
        assert scorer.end_scores(states)[0] == pytest.approx(step(model, state, "</s>")[0], abs=1e-5)


def step(model, state, word):
    if word in (None, "<s>"):
        return (0, state) if word is None else (-math.inf, model.state())
    score, after = model.advance(state, model.vocabulary.id(word))
    return score, model.state() if word == "</s>" else after


@given(
    trained_models() | arpa_tables(zeros=True).map(model_of_table),
    st.lists(st.lists(st.integers(0, 7), max_size=5), min_size=1, max_size=4),
)
def test_backoff_models(model, histories):
    check(TokenScorer(model, TOKENS), model, TOKENS, histories)


@pytest.mark.parametrize("make", KINDS.values(), ids=KINDS)
def test_every_other_kind(make, tmp_path):
    model, histories = make(tmp_path), [[], [3], [3, 4], [0, 5, 4], [2, 4, 8, 4], [3, 1, 0]]
    check(TokenScorer(model, [*TOKENS, "<blk>"]), model, [*TOKENS, None], histories)
    check(TokenScorer(model, ["a"]), model, ["a"], [[], [0, 0]])


def test_a_few_tokens_of_a_large_vocabulary_and_a_listed_unknown_word():
    model = lmgen.train(zipf_sentences(2000, seed=1), max_words=300)
    for tokens in ["w1", "w77", "rare"], ["w499", "w1"], ["rare", "w2", "rarer", "rarest"]:
        check(TokenScorer(model, tokens), model, tokens, [[], [0], [1], [0, 0], [1, 1, 0]])


def check_stored(model):
    """Few tokens are searched for, and many are merged with what a history lists."""
    histories = np.random.default_rng(0).choice([0, 0, 0, 1, 2], (12, 4)).tolist()
    for tokens in ["w1", "w2", "w77"], [f"w{rank}" for rank in range(1, 400, 3)]:
        check(TokenScorer(model, tokens), model, tokens, [[], [0], *histories])


@pytest.mark.parametrize("order", [1, 4])
@pytest.mark.parametrize(("name", "options"), [("a.lmgen", {"bits": 8}), ("a.binary", {})])
def test_packed_models(order, name, options, tmp_path):
    lmgen.save(lmgen.train(zipf_sentences(1500, seed=1), order=order), tmp_path / name, **options)
    check_stored(lmgen.load(tmp_path / name))


@pytest.mark.peer
def test_a_kenlm_trie(tmp_path):
    lmgen.save(lmgen.train(zipf_sentences(1500, seed=1), order=4, size=5000), tmp_path / "a.arpa")
    peers.run("build_binary", "-a", 255, "-q", 8, "-b", 8, "trie", tmp_path / "a.arpa", tmp_path / "a.trie")
    check_stored(lmgen.load(tmp_path / "a.trie"))


def test_batches_of_any_shape_and_threads():
    model = KINDS["vnsa"](None)
    scorer = TokenScorer(model, TOKENS)
    states = scorer.advance(scorer.start(6).reshape(2, 3), [0, 3, 4])
    assert scorer.scores(states).shape == (2, 3, 8)
    assert np.array_equal(scorer.scores(states.T)[2, 1], scorer.scores(int(states[1, 2])))
    assert scorer.scores(scorer.advance([], [])).shape == (0, 8)

    def walk(seed):
        states = scorer.start(50)
        for numbers in np.random.default_rng(seed).choice([0, 3, 4], (9, 50)):
            states = scorer.advance(states, numbers)
        return scorer.scores(states).tolist()

    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(walk, range(6))) == list(map(walk, range(6)))


def test_the_spellings_of_a_token_list(tmp_path):
    model, names = lmgen.train(TEXT), ["<blk>", "b", "<eos>", "a", "c"]
    numbers = {name: number for number, name in enumerate(names)}
    (tmp_path / "tokens.txt").write_text("".join(f"{name} {n}\n" for name, n in numbers.items()))
    (tmp_path / "vocab.json").write_text(json.dumps(numbers))
    for tokens in [
        names,
        iter(names),
        np.array(names),
        numbers,
        dict(enumerate(names)),
        tmp_path / "tokens.txt",
        str(tmp_path / "vocab.json"),
        io.StringIO("\n".join(names)),
        ["", "b", "<|endoftext|>", "a", "c"],
        ["[PAD]", "b", "<sos/eos>", "a", "c"],
    ]:
        with warnings.catch_warnings(action="error"):
            check(TokenScorer(model, tokens), model, [None, "b", "</s>", "a", "c"], [[3, 0, 1], [2, 4]])
    check(TokenScorer(model), model, list(model.vocabulary), [[3, 4]])
    check(TokenScorer(model, {"a": 0, "b": 2}), model, ["a", "<s>", "b"], [[0, 2]])  # a gap is impossible


def test_the_callers_own_end_and_blank():
    model, tokens = lmgen.train(TEXT), ["_", "a", "b", "STOP", "c"]
    for options in {"end": "STOP", "ignore": "_"}, {"end": np.int64(3), "ignore": [0]}:
        check(TokenScorer(model, tokens, **options), model, [None, "a", "b", "</s>", "c"], [[1, 0, 2]])
    check(TokenScorer(model, ["a", "b"], end=2), model, ["a", "b", "</s>"], [[0]])
    check(TokenScorer(model, ["a", "<pad>"]), model, ["a", None], [[0]])
    padded = lmgen.train(["a <pad>"])
    check(TokenScorer(padded, ["a", "<pad>"]), padded, ["a", "<pad>"], [[0]])
    with pytest.warns(lmgen.LmgenWarning, match="has as a word"):
        TokenScorer(model, tokens, end="c")


def test_characters_and_their_space():
    model = lmgen.train(["ab c", "c ab"], tokens="characters")
    for space in " ", "|", "▁", "<space>":
        check(TokenScorer(model, ["a", "b", space, "c"]), model, ["a", "b", "<space>", "c"], [[0, 1, 2]])
    with pytest.raises(lmgen.ArgumentError, match="of characters"):
        TokenScorer(model, ["a", "▁ab", "▁c"])


def test_a_model_of_token_numbers():
    model, words = lmgen.train([[1, 2, 3], [3, 1], [2]]), [None, "1", "2", "3", "</s>"]
    for tokens in 5, range(5), np.arange(5), ["_", "▁x", "y", "1", "."]:
        check(TokenScorer(model, tokens, end=4, ignore=0), model, words, [[], [3, 1]])
    digits = ["x", "y", "z", "zz", "3", "2", "1"]
    check(TokenScorer(model, digits), model, digits, [[4, 6]])
    with pytest.raises(lmgen.ArgumentError, match="how many"):
        TokenScorer(model)


def test_a_model_with_a_tokenizer(tmp_path):
    sentencepiece = pytest.importorskip("sentencepiece")
    text, file = made_lines("flights.train.txt")[:300], tmp_path / "bpe.model"
    with file.open("wb") as output:
        options = {"vocab_size": 80, "model_type": "bpe", "minloglevel": 2, "pad_id": 3}
        sentencepiece.SentencePieceTrainer.train(sentence_iterator=iter(text), model_writer=output, **options)
    own, model = sentencepiece.SentencePieceProcessor(str(file)), lmgen.train(text, tokenizer=file)
    numbers = [own.bos_id(), *own.encode(text[7]), own.pad_id(), own.eos_id()]
    for tokens in None, own, file, 80, list(map(own.id_to_piece, range(80))):
        scorer = TokenScorer(model, tokens)
        states, total = scorer.advance(scorer.start(), numbers[:1]), 0
        for number in numbers[1:]:
            total, states = total + scorer.scores(states)[0, number], scorer.advance(states, [number])
        assert (len(scorer), total) == (80, pytest.approx(model.score(text[7]), abs=1e-4))
    with pytest.warns(lmgen.LmgenWarning, match="lacks most of the tokens"):
        TokenScorer(lmgen.train(made("flights.train.txt")), own)


@pytest.mark.parametrize("make", [lambda _: lmgen.train(TEXT), KINDS["kenlm"]], ids=["backoff", "kenlm"])
def test_mistakes(make, tmp_path):
    model = make(tmp_path)
    scorer = TokenScorer(model, TOKENS)
    for call, message in [
        (lambda: scorer.scores([-1]), "-1 is not a state"),
        (lambda: scorer.scores([0, 900]), "900 is not a state"),
        (lambda: scorer.end_scores([900]), "not a state"),
        (lambda: scorer.advance([900], [0]), "not a state"),
        (lambda: scorer.scores([0.5]), "whole numbers"),
        (lambda: scorer.advance(scorer.start(), [8]), "no token number 8"),
        (lambda: scorer.advance(scorer.start(), [-1]), "no token number -1"),
        (lambda: scorer.advance(scorer.start(2), [0, 1, 2]), "one number for each"),
        (lambda: TokenScorer(model, {"a", "b"}), "not a set"),
        (lambda: TokenScorer(model, []), "no tokens"),
        (lambda: TokenScorer(model, [1.5]), "a str or a number"),
        (lambda: TokenScorer(model, {"a": 0, "b": 0}), "two tokens"),
        (lambda: TokenScorer(model, TOKENS, end="STOP"), "not among"),
        (lambda: TokenScorer(model, TOKENS, end=9), "only 8"),
        (lambda: TokenScorer(model, TOKENS, end=2, ignore="x"), "both"),
        (lambda: TokenScorer("lm.arpa", TOKENS), "load it first"),
        (lambda: LogitsProcessor(model), "TokenScorer"),
        (lambda: LogitsProcessor(scorer, token_bonus=math.nan), "finite"),
    ]:
        with pytest.raises(lmgen.LmgenError, match=message):
            call()


@pytest.mark.peer
@pytest.mark.parametrize("family", ["GPT2", "Bart"])
def test_the_processor_follows_the_beams_of_transformers(family):
    """Each beam's score must be the network's for its tokens plus the model's, however it was reordered."""
    torch, transformers = peers.module("torch"), peers.module("transformers")
    torch.manual_seed(0)
    tokens = ["<s>", "<pad>", "</s>", "a", "b", "c", "new"]
    special = {"vocab_size": 9, "bos_token_id": 0, "pad_token_id": 1, "eos_token_id": 2}  # two are unused
    if family == "GPT2":
        config = transformers.GPT2Config(n_embd=8, n_layer=1, n_head=1, initializer_range=0.3, **special)
        network, options, skipped = transformers.GPT2LMHeadModel(config), {}, 2
    else:
        sizes = {
            f"{side}_{name}": 1 for side in ("encoder", "decoder") for name in ("layers", "attention_heads")
        }
        config = transformers.BartConfig(d_model=8, forced_eos_token_id=None, **sizes, **special)
        network, options, skipped = (
            transformers.BartForConditionalGeneration(config),
            {"forced_bos_token_id": 0},
            2,
        )
    model, prompts = lmgen.train(TEXT), torch.tensor([[1, 3], [5, 4]])
    processor = LogitsProcessor(TokenScorer(model, tokens), lm_weight=0.7, token_bonus=1.5)
    options |= {"num_beams": 4, "num_return_sequences": 4, "length_penalty": 0.0, "max_new_tokens": 6}
    options |= {
        "suppress_tokens": [1],
        "return_dict_in_generate": True,
        "output_scores": True,
        "output_logits": True,
    }
    for _ in range(2):
        result = network.eval().generate(
            prompts, attention_mask=prompts != 1, logits_processor=[processor], **options
        )
        assert any(len(set(beam[beam >= 0].tolist())) > 2 for beam in result.beam_indices)
        plain = [logits.log_softmax(-1) for logits in result.logits]
        steps = network.compute_transition_scores(result.sequences, plain, result.beam_indices)
        for row, own, total in zip(result.sequences.tolist(), steps, result.sequences_scores, strict=True):
            expected, state = own[family == "Bart" :].sum().item(), model.state()
            for place, number in enumerate(row):
                score, state = step(model, state, None if number == 1 else tokens[number])
                if place >= skipped:
                    expected += 0 if number == 0 else 0.7 * math.log(10) * score + 1.5 * (number > 2)
                    if number == 2:
                        break
            assert total.item() == pytest.approx(expected, abs=1e-3)
