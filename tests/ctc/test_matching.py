"""Models, columns and lexicons from different toolkits are matched, or the mismatch is reported."""

import io

import numpy as np
import pytest

import lmgen
from lmgen import ArgumentError, LmgenWarning
from lmgen.ctc import Decoder

from ctc_support import LETTERS, frames_of, spoken

TEXT = ["call ann", "call bob now", "fly to boston", "fly to new york", "call ann in boston"] * 3
COLUMNS = ["<pad>", "<s>", "</s>", "<unk>", *(f"<spare{n}>" for n in range(80)), *LETTERS[1:]]
PHONES = ["<blk>", "SIL", "AA", "AE", "AH", "AO", "AY", "EH", "IY", "B", "C", "K", "L", "N"]
LEXICON = [("CALL", ["K", "AO", "L"]), ("AN", ["AE", "N"]), ("ANN", ["AE", "N"]), ("!SIL", ["SIL"])]


def said(tokens, pieces):
    return frames_of(list(map(tokens.index, pieces)), len(tokens), sure=14)


@pytest.mark.parametrize(
    "name",
    [
        lambda it: str(COLUMNS.index(it)),
        lambda it: chr(100 + COLUMNS.index(it)),  # NeMo
        *(lambda it, gap=gap: it.replace("|", gap) for gap in ("<space>", "_", "▁")),
    ],
)
def test_a_file_of_tokens_is_not_taken_for_words(name):
    model = lmgen.train([list(map(name, line.upper().replace(" ", "|"))) for line in TEXT])
    assert Decoder(model, COLUMNS).decode(spoken("call [ea]nn", COLUMNS)).text == "CALL ANN"


def test_a_few_words_are_not_taken_for_tokens():
    with pytest.warns(LmgenWarning, match="cannot spell 1"):
        decoder = Decoder(lmgen.train([*TEXT, "|"]), LETTERS)
    assert decoder.decode(spoken("call [ea]nn")).text == "call ann"
    with pytest.raises(ArgumentError, match="spell none"):
        Decoder(lmgen.train(["1 2 3 4"]), LETTERS)


def test_a_character_model_keeps_its_space_when_the_columns_have_another():
    model = lmgen.train(TEXT, tokens="characters")
    other = Decoder(model, np.array([it.replace("|", "#") for it in LETTERS]), boundary="#")
    frames = spoken("call ann")
    assert other.decode(frames).cost == Decoder(model, LETTERS).decode(frames).cost
    with pytest.warns(LmgenWarning, match="can rule out unknown words"):
        Decoder(model, LETTERS, unknown=False)


@pytest.mark.parametrize("kind", ["characters", "pieces"])
def test_a_model_without_unk_lets_through_the_letters_that_it_lacks(kind):
    tokens, frames, model = LETTERS, spoken("call zoq"), lmgen.train(TEXT, tokens="characters")
    if kind == "pieces":
        tokens, model = ["<pad>", "▁call", "▁ann", "▁z", "oq"], lmgen.train(["▁call ▁ann ▁ann"] * 3)
        frames = said(tokens, ["▁call", "▁z", "oq"])
    lmgen.save(model, file := io.StringIO())
    lines = [line for line in file.getvalue().splitlines() if "\t<unk>" not in line]
    text = "\n".join(lines).replace(f"ngram 1={model.sizes[0]}", f"ngram 1={model.sizes[0] - 1}")
    assert Decoder(lmgen.load(io.StringIO(text)), tokens).decode(frames).text == "call zoq"


def test_a_tag_does_not_hide_the_case_of_a_model():
    with pytest.warns(LmgenWarning, match="noise"):
        decoder = Decoder(lmgen.train(["CALL ANN", "[noise]"]), LETTERS)
    assert decoder.decode(spoken("call oslo", sure=14)).text == "CALL OSLO"


@pytest.mark.parametrize("more", [[], ["|"], ["▁the", "▁a"]])
def test_chinese_words_need_no_separator_even_if_there_is_one(more):
    tokens, model = ["<blk>", *"我去北京背景上海", *more], lmgen.train(["我 去 北京", "背景"] * 3)
    frames = said(tokens, "我去北京上")
    assert Decoder(model, tokens).decode(frames).text == "我 去 北京 上"
    closed = Decoder(model, tokens, unknown=False)
    with pytest.warns(LmgenWarning, match="hotword.*上海"):
        assert closed.decode(frames, hotwords=["上海"]).text.startswith("我 去 北京")
    assert "上" not in closed.decode(frames).text


def test_a_character_is_missing_even_if_others_have_its_bytes():
    with pytest.warns(LmgenWarning, match="cannot spell 1 .*亻"):
        Decoder(lmgen.train(["去 京 亻"]), ["<blk>", "去", "京"])


def test_an_unknown_character_where_the_model_has_no_unknown_word():
    arpa = "\\data\\\nngram 1=3\n\n\\1-grams:\n-99 <s>\n-0.3 </s>\n-0.3 我\n\n\\end\\\n"
    tokens = ["<blk>", "我", "去"]
    assert Decoder(lmgen.load(io.StringIO(arpa)), tokens).decode(said(tokens, "我去")).text == "我 去"


def test_phones_do_not_spell():
    with pytest.raises(ArgumentError, match=r"spell none.*lexicon="):
        Decoder(lmgen.train(["call ann"]), PHONES)


@pytest.mark.parametrize("tokens", ["words", "characters"])
def test_a_lexicon_in_another_case_with_a_silence_that_is_not_declared(tokens):
    decoder = Decoder(
        lmgen.train(["call ann"] * 5, tokens=tokens), PHONES, lexicon=lmgen.lexicon.Lexicon(LEXICON)
    )
    result = decoder.decode(said(PHONES, ["SIL", "K", "AO", "L", "SIL", "AE", "N", "SIL"]))
    assert result.text.lower() == "call ann" and result.cost < 5


def test_a_lexicon_needs_a_model_that_can_cut_its_words():
    with pytest.raises(ArgumentError, match="tokenizer="):
        Decoder(lmgen.train(["▁c all ▁a nn"]), PHONES, lexicon=lmgen.lexicon.Lexicon(LEXICON))


def test_a_grammar_is_compiled_and_tells_of_hotwords_that_it_lacks():
    rules = io.StringIO("#JSGF V1.0;\ngrammar g;\npublic <s> = call (ann | inn);")
    decoder = Decoder(lmgen.grammars.read_cfg(rules), LETTERS)
    with pytest.warns(LmgenWarning, match="1 hotword.*'eve'"):
        assert decoder.decode(spoken("call [ai]nn"), hotwords=["inn", "eve"]).text == "call inn"


@pytest.mark.parametrize("marks_first", [True, False])
def test_the_first_word_is_cut_as_the_tokenizer_cuts_it(marks_first):
    tokenizers = pytest.importorskip("tokenizers")
    tokenizer = tokenizers.ByteLevelBPETokenizer(add_prefix_space=marks_first)
    tokenizer.train_from_iterator(TEXT, show_progress=False)
    model = lmgen.train(TEXT, tokenizer=tokenizers.Tokenizer.from_str(tokenizer.to_str()))
    result = Decoder(model, LETTERS, lm_weight=1, word_bonus=0).decode(spoken("call ann", sure=30))
    assert result.cost == pytest.approx(-np.log(10) * model.score("call ann"), abs=1e-3)


def test_pronunciations_that_have_no_columns_are_counted():
    lexicon = lmgen.lexicon.Lexicon([("an", ["AE", "N"]), ("an", ["AH", "N"]), ("an", ["AX", "N"])])
    with pytest.warns(LmgenWarning, match="'AX'.* leaves out 1 pronunciation"):
        Decoder(None, PHONES, lexicon=lexicon)


def test_a_chinese_hotword_needs_no_separator_even_if_there_is_one():
    tokens = ["<blk>", "|", *"我去北京背a"]
    frames = frames_of([2, 3, {6: 0, 4: -1}, 5, 2], len(tokens), sure=14)
    assert Decoder(None, tokens).decode(frames, hotwords=["北京", "a"]).text == "我去北京我"


def test_words_stay_apart_with_a_character_model_that_has_no_space():
    model = lmgen.train(["call", "ann"] * 3, tokens="characters")
    assert Decoder(model, LETTERS).decode(spoken("call ann", sure=14)).text == "call ann"
