import io
import json
import pickle
import unicodedata

import numpy as np
import pytest

import lmgen
from lmgen import ArgumentError, ArgumentTypeError, LmgenWarning
from lmgen.ctc import Decoder, word_error_rate

import peers
from ctc_support import LETTERS, frames_of, spoken
from made_up import made_lines
from support import shared

TEXT = ["call ann", "call bob now", "fly to boston", "fly to new york", "call ann in boston"] * 3


@pytest.fixture(scope="module")
def model():
    return lmgen.train(TEXT)


@pytest.fixture(scope="module")
def decoder(model):
    return Decoder(model, LETTERS)


def said(tokens, *pieces):
    return frames_of([tokens.index(piece) for piece in pieces], len(tokens), sure=14)


def test_the_model_corrects_a_letter(decoder):
    frames = spoken("fly to b[ao]ston")
    assert decoder.decode(frames).text == "fly to boston"
    assert Decoder(None, LETTERS).decode(frames).text == "FLY TO BASTON"


def test_an_unknown_word_is_spelled_unless_that_is_turned_off(model, decoder):
    frames = spoken("fly to oslo", sure=14)
    assert decoder.decode(frames).text == "fly to oslo"
    closed = Decoder(model, LETTERS, unknown=False)
    assert set(closed.decode(frames).text.split()) <= set(model.vocabulary)
    assert closed.decode(frames, hotwords=["oslo"]).text == "fly to oslo"


def test_a_model_with_no_unknown_word_still_lets_one_be_spelled():
    model = lmgen.train(TEXT, vocabulary=" ".join(TEXT).split(), oov="skip", method="katz")
    assert Decoder(model, LETTERS).decode(spoken("fly to oslo", sure=14)).text == "fly to oslo"


def test_hotwords(decoder):
    frames = spoken("call ann in aslo", sure=14)
    frames[24, LETTERS.index("O")] = -6
    plain = decoder.decode(frames)
    assert decoder.decode(frames, hotwords=["Oslo"]).text == "call ann in oslo" != plain.text
    abandoned = decoder.decode(frames, hotwords=["call ann in paris", "osl", "all"])
    assert (abandoned.text, abandoned.cost) == (plain.text, pytest.approx(plain.cost))
    for phrase in ("ann", "call ann in"):
        assert decoder.decode(frames, hotwords={phrase: 3}).cost == pytest.approx(plain.cost - 3)
    with pytest.warns(LmgenWarning, match="1 hotword.* 'r2d2'"):
        assert decoder.decode(frames, hotwords=["r2d2", " "]).text == plain.text
    for bad in ("oslo", [("oslo", 3)], 5):
        with pytest.raises(ArgumentTypeError, match="hotword"):
            decoder.decode(frames, hotwords=bad)
    with pytest.raises(ArgumentError, match="weight of the hotword 'a'"):
        decoder.decode(frames, hotwords={"a": float("nan")})


def test_words_have_their_frames_and_a_confidence():
    model = lmgen.train(["call ann", "call inn"] * 2)
    result = Decoder(model, LETTERS, unknown=False).decode(spoken("call [ai]nn"))
    assert [word[:3] for word in result.words] == [("call", 0, 7), ("ann", 10, 15)]
    assert result.words[0].confidence > 0.99 and 0.55 < result.words[1].confidence < 0.75
    first, second = result.best(2)
    assert (first.text, second.text, second.cost - first.cost) == ("call ann", "call inn", pytest.approx(1))
    assert pickle.loads(pickle.dumps(result)).words == result.words


def test_the_lattice_is_counted_and_rescored(tmp_path):
    model = lmgen.train(["call ann", "call inn"] * 2)
    result = Decoder(model, LETTERS, unknown=False).decode(spoken("call [ai]nn"))
    counts = lmgen.count_lattices([result.lattice], order=2)
    assert counts["call ann"] == pytest.approx(1 / (1 + np.exp(-1)), abs=0.01)
    (same,) = lmgen.lattices.best_paths(lmgen.lattices.rescore(result.lattice, model))
    assert (same.text, same.cost) == (result.text, pytest.approx(result.cost, abs=1e-4))
    other = lmgen.train(["call inn"] * 50 + ["ann"])
    lmgen.lattices.write(result.lattice, tmp_path / "a.slf")
    (lattice,) = lmgen.lattices.read(tmp_path / "a.slf")
    assert lmgen.lattices.best_paths(lmgen.lattices.rescore(lattice, other))[0].text == "call inn"


@pytest.mark.parametrize(
    ("tokens", "pieces"),
    [
        (["", " ", *"abcdefghijklmnopqrstuvwxyz"], list("call ann")),
        (["<blk>", "<unk>", "▁CA", "LL", "▁A", "NN", "N", "▁"], ["▁CA", "LL", "▁A", "N", "N"]),
        (["[PAD]", "ca", "##ll", "ann", "[UNK]"], ["ca", "##ll", "[UNK]", "ann"]),
        (["<blank>", "ca@@", "ll", "a@@", "nn"], ["ca@@", "ll", "a@@", "nn"]),
        (["<blank>", "ca", "ll</w>", "ann</w>"], ["ca", "ll</w>", "ann</w>"]),
        (["<pad>", "call", "Ġa", "nn"], ["call", "Ġa", "nn"]),
        (["<blk>", "▁call", "▁a", "<0x6E>"], ["▁call", "▁a", "<0x6E>", "<0x6E>"]),
        (["<blk>", "call", "ann", "bob"], ["call", "ann"]),
    ],
)
def test_the_usual_ways_to_mark_words(model, tokens, pieces):
    for kind in (model, lmgen.train(TEXT, tokens="characters"), None):
        assert Decoder(kind, tokens).decode(said(tokens, *pieces)).text.lower() == "call ann"


def test_a_grammar_allows_only_its_sentences():
    rules = "#JSGF V1.0;\ngrammar g;\npublic <s> = call (ann | bob) [now] | stop;"
    decoder = Decoder(lmgen.grammars.compile_cfg(lmgen.grammars.read_cfg(io.StringIO(rules))), LETTERS)
    assert [decoder.decode(spoken(it)).text for it in ("tall anne", "call rob no")] == [
        "call ann",
        "call bob now",
    ]
    with pytest.warns(LmgenWarning, match="no hypothesis ends as the model allows"):
        assert decoder.decode(spoken("ca")).text == ""


@pytest.mark.parametrize(("name", "options"), [("lm.binary", {}), ("small.lmgen", {"bits": 16})])
def test_other_storages_give_the_same(flights, name, options, tmp_path, monkeypatch):
    monkeypatch.setattr("lmgen._ngrams.numbered_states._FIRST_ROWS", 4)
    lmgen.save(flights, tmp_path / name, **options)
    frames = spoken("show me flights from boston to oslo", sure=6, noise=1.2)
    ours, theirs = (Decoder(it, LETTERS).decode(frames) for it in (flights, lmgen.load(tmp_path / name)))
    assert (theirs.text, theirs.cost) == (ours.text, pytest.approx(ours.cost, abs=0.01))


def test_a_model_of_the_columns_symbols_or_numbers():
    frames = spoken("call [ea]nn")
    for lines in (
        [[*line.upper().replace(" ", "|")] for line in TEXT],
        [[str(LETTERS.index(it)) for it in line.upper().replace(" ", "|")] for line in TEXT],
    ):
        assert Decoder(lmgen.train(lines), LETTERS).decode(frames).text == "CALL ANN"


def test_case_and_unicode_form_are_matched():
    tokens = ["<pad>", "|", *"ÇİIŞKNSTABULE"]
    model = lmgen.train([unicodedata.normalize("NFD", "ışık İstanbul çiçek")])
    text = Decoder(model, tokens, unknown=False).decode(spoken("IŞIK İSTANBUL ÇİÇEK", tokens)).text
    assert unicodedata.normalize("NFC", text) == "ışık İstanbul çiçek"
    model = lmgen.train(["the US is big", "tell us more"] * 2)
    decoder = Decoder(model, LETTERS)
    assert [decoder.decode(spoken(it)).text for it in ("the us is", "tell us")] == ["the US is", "tell us"]


def test_a_script_without_spaces():
    tokens = ["<blk>", *"我去北京背景上海"]
    frames = frames_of([1, 2, {5: 0, 3: -1}, 4, 7], len(tokens), sure=14)
    assert Decoder(lmgen.train(["我 去 北京", "背景"] * 3), tokens).decode(frames).text == "我 去 北京 上"
    assert (
        Decoder(lmgen.train(["我去北京"] * 3, tokens="characters"), tokens).decode(frames).text
        == "我去北京上"
    )
    plain = Decoder(None, tokens)
    assert [plain.decode(frames, hotwords=it).text for it in ([], ["北京"])] == ["我去背京上", "我去北京上"]


def test_a_lexicon(tmp_path):
    (tmp_path / "lexicon.txt").write_text("READ R EH D\nRED R EH D\nI AY\nA AH\nREED R IY D\n")
    tokens = ["<blk>", "SIL", "R", "EH", "D", "AY", "AH", "IY"]
    lexicon, text = lmgen.lexicon.read(tmp_path / "lexicon.txt", silence="SIL"), ["i read", "a red"] * 3
    frames = said(tokens, "SIL", "AY", "SIL", "R", "EH", "D", "AH", "R", "EH", "D", "R", "IY", "D")
    decoder = Decoder(lmgen.train(text), tokens, lexicon=lexicon)
    assert decoder.decode(frames).text == "i read a red REED"
    assert decoder.decode(frames, hotwords=["i red"]).text == "i red a red REED"
    letters = lmgen.train([line.upper() for line in text], tokens="characters", order=6)
    assert Decoder(letters, tokens, lexicon=lexicon).decode(frames[:20]).text == "I READ A RED"
    assert Decoder(None, tokens, lexicon=tmp_path / "lexicon.txt").decode(frames[20:]).text == "REED"
    with pytest.raises(ArgumentError, match=r"spell none.*lexicon="):
        Decoder(lmgen.train(["book"]), tokens)


def test_a_lexicon_of_spellings_needs_no_last_boundary(model):
    lexicon = lmgen.lexicon.from_spellings(model, spell=str.upper, boundary="|")
    decoder = Decoder(model, LETTERS, lexicon=lexicon)
    assert {decoder.decode(spoken(it)).text for it in ("call ann", " call  ann ")} == {"call ann"}


def test_words_that_cannot_be_spelled_are_reported():
    with pytest.warns(LmgenWarning, match="cannot spell 2 of the model's words: '42', 'café'"):
        Decoder(lmgen.train(["a café at 42"]), LETTERS)


def test_frames_in_every_form(decoder):
    frames = spoken("fly to b[ao]ston", noise=0.5)
    usual = decoder.decode(frames)
    forms = [frames + 7, np.exp(frames), frames[None], frames.tolist(), np.asfortranarray(frames, np.float64)]
    for form in [*forms, frames.astype(np.float16), np.pad(frames, [(0, 9), (0, 0)])]:
        result = decoder.decode(form)
        assert (result.text, result.cost) == (usual.text, pytest.approx(usual.cost, abs=0.05))
    assert decoder.decode(np.eye(len(LETTERS))[frames.argmax(1)]).text == "fly to baston"
    for nothing in ([], frames[:0]):
        result = decoder.decode(nothing)
        assert (result.text, result.words, result.best()[0].words) == ("", (), ())


@pytest.mark.peer
def test_torch_tensors(decoder):
    torch = peers.module("torch")
    frames = torch.tensor(spoken("call ann"), requires_grad=True)
    assert decoder.decode(frames.to(torch.bfloat16)).text == "call ann"
    results = decoder.decode_batch(torch.stack([frames, frames]).half(), torch.tensor([16, 8]))
    assert [result.text for result in results] == ["call ann", "call"]


def test_bad_frames_are_named(decoder):
    frames = spoken("call ann")
    with_nan = frames.copy()
    with_nan[5, 3] = np.nan
    faults = {
        "transposed": frames.T,
        "28 columns, but there are 29 tokens": frames[:, 1:],
        "pass its column as blank=": np.pad(frames, [(0, 0), (0, 1)]),
        "frame 5 holds NaN": with_nan,
        "probability zero": np.full_like(frames, -np.inf),
        "negate": -spoken("call", sure=12),
        "decode_batch": np.stack([frames, frames]),
        r"shape \(29,\)": frames[0],
        "numpy.load": "frames.npy",
        "array of numbers": [[1.0], [1.0, 2.0]],
    }
    for message, bad in faults.items():
        with pytest.raises(lmgen.LmgenError, match=message):
            decoder.decode(bad)
    assert decoder.decode(frames).text == "call ann"


def test_batches(decoder, monkeypatch):
    monkeypatch.setattr(lmgen.ctc, "_TASK", 40)
    batch = [spoken(line) for line in TEXT]
    assert [result.text for result in decoder.decode_batch(iter(batch))] == TEXT
    padded = np.stack([np.concatenate([frames, spoken("x" * 20)])[:40] for frames in batch])
    assert [result.text for result in decoder.decode_batch(padded, map(len, batch))] == TEXT
    named = decoder.decode_batch({"b": batch[1], "a": batch[0]})
    assert [(it.lattice.name, it.text) for it in named] == [("a", TEXT[0]), ("b", TEXT[1])]
    assert decoder.decode_batch([]) == []
    for lengths, message in (([1], "1 length"), ([41] * 15, "from 0 to 40, not 41"), ([0.5] * 15, "not 0.5")):
        with pytest.raises(ArgumentError, match=message):
            decoder.decode_batch(padded, lengths)


@pytest.mark.parametrize(
    "bad",
    [{"beam": 0}, {"beam": 2.5}, {"lm_weight": -1}, {"margin": 0}, {"word_bonus": "1"}, {"boundary": "#"}],
)
def test_bad_settings_are_named(model, bad):
    with pytest.raises(lmgen.LmgenError, match=next(iter(bad))):
        Decoder(model, LETTERS, **bad)


def test_word_error_rate(tmp_path):
    (tmp_path / "said.txt").write_text("a b c\n\nD e\n")
    assert word_error_rate(tmp_path / "said.txt", ["a x", "f", ["d", "e"]]) == 3 / 5
    with pytest.raises(ArgumentError, match=r"3 reference.* 1 utterance"):
        word_error_rate(tmp_path / "said.txt", ["a"])


def test_tuning_finds_better_weights(flights):
    lines = [line for line in made_lines("flights.test.txt") if line.replace(" ", "").isalpha()][:12]
    batch = [spoken(line, sure=5, noise=1.5, seed=seed) for seed, line in enumerate(lines)]
    weak = Decoder(flights, LETTERS, lm_weight=0.1, beam=8)
    tuned = weak.tuned(batch[:6], lines[:6])
    before, after = (word_error_rate(lines[6:], it.decode_batch(batch[6:])) for it in (weak, tuned))
    assert after < before / 2 and weak.settings.lm_weight == 0.1


def test_real_speech_with_the_default_weights():
    decoder = Decoder(lmgen.train(shared("speech/an4.train.txt")), shared("speech/vocab.json"))
    results = decoder.decode_batch(np.load(shared("speech/an4.dev.npz")))
    assert word_error_rate(shared("speech/an4.dev.txt"), results) < 0.07  # 12.7% with no model


def test_the_command(model, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lmgen.save(model, "lm.arpa")
    (tmp_path / "vocab.json").write_text(json.dumps({token: n for n, token in enumerate(LETTERS)}))
    (tmp_path / "hot.txt").write_text("oslo\t12\n")
    (tmp_path / "said.txt").write_text("call ann\nfly to oslo\n")
    np.savez("dev.npz", b=spoken("fly to [ao]slo", sure=14), a=spoken("call [ea]nn"))
    np.save("one.npy", spoken("call bob"))
    assert cli("decode", "none", "vocab.json", "one.npy")[:2] == (0, "one\tCALL BOB\n")
    command = "decode", "lm.arpa", "vocab.json", "dev.npz", "--hotwords", "hot.txt"
    status, out, errors = cli(*command, "--reference", "said.txt", "--tune-on", "dev.npz", "said.txt")
    assert (status, out) == (0, "a\tcall ann\nb\tfly to oslo\n")
    assert "word error rate: 0.00%" in errors and "--lm-weight=" in errors
    _, out, _ = cli(*command, "--json", "--top", "2", "--write-lattices", "a.slf")
    first = json.loads(out.splitlines()[0])
    assert (first["words"][1]["start"], first["best"][0]["text"]) == (10, "call ann")
    assert [lattice.name for lattice in lmgen.lattices.read("a.slf")] == ["a", "b"]
    assert "not a .npy or .npz" in cli("decode", "none", "vocab.json", "said.txt")[2]
    assert cli("decode", "none", "vocab.json", "one.npy", "-o", "one.npy")[0] == 1


def test_references_are_matched_by_name(decoder, tmp_path):
    results = decoder.decode_batch({"u1": spoken("call ann"), "u2": spoken("call bob")})
    (tmp_path / "text").write_text("u2 call bob\nu0 not decoded\nu1\tcall ann\n")
    assert word_error_rate(tmp_path / "text", results) == 0
    assert word_error_rate({"u1": "call ann", "u2": "call bob"}, reversed(results)) == 0
    (tmp_path / "digits").write_text("0 call ann\n")
    assert word_error_rate(tmp_path / "digits", [decoder.decode(spoken("call ann"))]) == 1 / 3


def test_arrays_saved_without_names_keep_their_order(decoder, tmp_path):
    np.savez(tmp_path / "all.npz", *map(spoken, TEXT))
    assert [result.text for result in decoder.decode_batch(np.load(tmp_path / "all.npz"))] == TEXT


def test_padding_with_a_very_low_number_is_blank(decoder):
    frames = spoken("call")
    padded = np.pad(frames, [(0, 30), (0, 0)], constant_values=-1e4)
    assert decoder.decode(padded).cost == pytest.approx(decoder.decode(frames).cost)


def test_a_flat_frame_of_many_pieces_keeps_the_best():
    tokens = ["<blk>", *(f"▁w{number}" for number in range(500))]
    frames = 0.5 * np.random.default_rng(0).standard_normal((1, len(tokens)))
    found = [it.text for it in Decoder(None, tokens, beam=70).decode(frames).best(500)]
    assert found[:60] == [tokens[column][1:] for column in np.argsort(-frames[0])[:60]]
