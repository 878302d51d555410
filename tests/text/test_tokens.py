"""Word lists, weights and token files, in each of their roles."""

import io
import json
import tarfile

import pynini
import pytest
import sentencepiece
from hypothesis import given, settings
from hypothesis import strategies as st

import lmgen
from lmgen._lexicon.columns import columns_of
from lmgen._text.tables import read_weights
from lmgen._text.tokens import read_tokens, read_words
from lmgen.cli import main

from made_up import made
from support import SAVED_AS, mutations

PIECES = ["<unk>", "▁a", "b"]
NEMO = "labels: &id001\n- ' '\n- a\n- 'no'\ndecoder:\n  vocabulary: *id001\n"
TOKENIZER = {"added_tokens": [{"id": 0, "content": "<unk>"}, {"id": 3, "content": "<pad>"}], "decoder": None}
FILES = {
    "SentencePiece": ("<unk>\t0\n▁a\t-2.05\nb\t-3\n", "<unk> ▁a b <blk>", 3),
    "SentencePiece, BPE": ("<blk>\t0\n<unk>\t0\n▁a\t-0\nb\t-1\n", "<blk> <unk> ▁a b", None),
    "fairseq": ("| 94802\nE 51860\nT 38431\n", "<s> <pad> </s> <unk> | E T", None),
    "NeMo": (NEMO, "<space> a no <blk>", None),
    "NeMo as JSON": ('{"decoder": {"vocabulary": [" ", "a"]}}', "<space> a <blk>", None),
    "ESPnet": ("token_list:\n- <blank>\n- a\n", "<blank> a", None),
    "DeepSpeech": (
        "# Each line is a label\n# Escape # as \\#\n \na\n\\#\n# The end\n",
        "<space> a # <blk>",
        None,
    ),
    "k2": ("<blk> 0\n<unk> 1\n▁a 2\n#0 3\n", "<blk> <unk> ▁a", None),
    "sherpa-onnx": ("<unk> 0\n▁a 1\n<blk> 2\n", "<unk> ▁a <blk>", None),
    "vocab.json": ('{"a": 0, "[UNK]": 1, "[PAD]": 2}', "a [UNK] [PAD]", None),
    "nested": ('{"eng": {"<pad>": 0, "a": 1}}', "<pad> a", None),
    "BPE": (
        json.dumps(TOKENIZER | {"model": {"vocab": {"<unk>": 0, "▁a": 1, "\n": 2}}}),
        "<unk> ▁a <0x0A> <pad>",
        None,
    ),
    "Unigram": (
        json.dumps(TOKENIZER | {"model": {"vocab": [[p, -1.5] for p in PIECES]}}),
        "<unk> ▁a b <pad>",
        None,
    ),
    "pyctcdecode": ('{"labels": ["", " ", "a"], "is_bpe": false}', "<blk> <space> a", None),
    "list": ("<unk>\na\nb\n", "<unk> a b <blk>", 3),
    "spreadsheet": ('My tokens\nid;token\n0;<blk>\n1;";"\n2;a\n', "<blk> ; a", None),
}


def names(file, blank=None):
    frames = columns_of(file, blank)
    assert list(frames.symbols.values()) == list(range(len(frames.symbols)))
    return " ".join(list(frames.symbols)[1:]), frames.blank - 1


@pytest.mark.parametrize("toolkit", FILES)
def test_a_token_file_in_every_role_and_in_all_at_once(toolkit, tmp_path):
    text, columns, blank = FILES[toolkit]
    (path := tmp_path / "dict.txt").write_text(text)
    symbols, place = names(path, blank)
    assert symbols == columns
    assert symbols.split()[place].lower() in ("<blk>", "<blank>", "<pad>", "[pad]", "<s>")
    words = [word for word in columns.split() if word.lower()[1:-1] not in ("blk", "blank", "pad", "s", "/s")]
    model = lmgen.train([[word for word in words if word != "<unk>"]], vocabulary=path, order=2)
    assert set(model.vocabulary) == {*words, "<unk>", "<s>", "</s>"}
    table = lmgen.to_fst(model, symbols=path).input_symbols()
    assert {table.find(word) - columns.split().index(word) for word in words} == {int(place > 0)}
    lexicon = lmgen.lexicon.Lexicon([(word, [word]) for word in words])
    assert lmgen.lexicon.compose_ctc(lexicon, model, path, blank=blank, symbols=path).num_states()


@pytest.mark.parametrize("toolkit", ["SentencePiece", "fairseq", "nested", "spreadsheet"])
def test_however_it_was_saved(toolkit):
    text = FILES[toolkit][0]
    for way, saved in SAVED_AS.items():
        assert read_tokens(io.BytesIO(saved(text)), None) == read_tokens(io.StringIO(text), None), way


def test_sentencepieces_own_files(tmp_path):
    options = {"input": made("flights.train.txt"), "vocab_size": 120, "minloglevel": 2, "num_threads": 1}
    sentencepiece.SentencePieceTrainer.train(model_prefix=tmp_path / "sp", model_type="bpe", **options)
    model = sentencepiece.SentencePieceProcessor(str(tmp_path / "sp.model"))
    for name in ("sp.model", "sp.vocab"):
        assert names(tmp_path / name, 120) == (" ".join([*model.id_to_piece([*range(120)]), "<blk>"]), 120)
    with pytest.raises(lmgen.FormatError, match="truncated"):
        read_tokens(io.BytesIO((tmp_path / "sp.model").read_bytes()[:100]), None)


def test_a_nemo_model(tmp_path):
    (tmp_path / "model_config.yaml").write_text(NEMO)
    with tarfile.open(tmp_path / "en.nemo", "w") as archive:
        archive.add(tmp_path / "model_config.yaml", "./model_config.yaml")
    assert names(tmp_path / "en.nemo") == ("<space> a no <blk>", 3)


def test_one_of_several_languages(tmp_path):
    (path := tmp_path / "vocab.json").write_text('{"eng": {"<pad>": 0, "a": 1}, "tur": {"<pad>": 0, "ı": 1}}')
    with pytest.raises(lmgen.FormatError, match=r"'eng', 'tur'.*vocab.json#eng"):
        names(path)
    assert names(f"{path}#tur") == ("<pad> ı", 0)


@pytest.mark.parametrize(
    "text", ["<unk>\na\nb\n", "a\nb\nc\n", "<unk>\t0\n<pad>\t0\n▁a\t-1\n", '[" ", "a", "b"]']
)
def test_a_blank_that_is_not_listed_is_never_guessed(text):
    with pytest.raises(lmgen.ArgumentError, match=r"list no blank.*blank=, which is 3"):
        names(io.StringIO(text))
    assert names(io.StringIO(text), 3)[1] == 3
    with pytest.raises(lmgen.ArgumentError, match="past the acoustic model's columns"):
        names(io.StringIO(text), 4)


def test_a_column_0_that_could_be_the_blank_is_reported():
    with pytest.warns(lmgen.LmgenWarning, match="list no blank, so '-'"):
        assert names(["-", "a"]) == ("- a", 0)


def test_the_blank_as_a_column_on_the_command_line(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "tokens").write_text("<unk>\na\nb\n")
    lmgen.save(lmgen.train(["ab a"]), "lm.arpa")
    assert main(["graph", "lm.arpa", "--ctc", "tokens", "--blank", "3", "-o", "TLG.fst"]) == 0
    assert pynini.Fst.read("TLG.fst").input_symbols().find("<blk>") == 4


def test_counts_as_labels_are_reported():
    with pytest.warns(lmgen.LmgenWarning, match="fairseq"):
        lmgen.to_fst(lmgen.train(["E T"]), symbols=io.StringIO("E 51860\nT 38431\n"))


@pytest.mark.parametrize(
    "text",
    [
        "boston,5\nulm,2\n",
        "boston, 5\nulm, 2\n",
        "boston;0,5\nulm;0,25\n",
        "boston|5\nulm|2\n",
        "boston,\nulm,\n",
        "boston,MA\nulm,BW\n",
        '"boston"\n"ulm"\n',
        '"boston"\t"5"\n"ulm"\t"2"\n',
        "  5 boston\n  2 ulm\n",
        "boston\t-1.5\nulm\t-2\n",
        "word count\nboston 5\nulm 2\n",
        "Count,Word,Note\n5,boston,x\n2,ulm\n",
        "Town report,\n,\ncity,population\nboston,5\nulm,2\nTotal,7\n",
        ",word\n0,boston\n1,ulm\n",
        "# my words\nboston\n// and\nulm\n",
        "My words\n\nboston\nulm\n",
        "```\nboston\nulm\n```\n",
        '["boston", "ulm"]',
        '{"boston": 5, "ulm": 5}',
        '{"word": "boston", "n": 5}\n{"word": "ulm", "n": 2}\n',
    ],
)
def test_a_word_list_as_people_keep_it(text):
    assert read_words(io.StringIO(text), None) == ["boston", "ulm"]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "words",
    ['" # , ; | a', "1,000 2,500", "$1,000,000 a", '"yes" no a,1 b', "#tag ##ing # total", "[noise] {laugh}"],
)
def test_words_that_only_look_like_a_table(words):
    for line in ("{}\n", "{} 7\n", "{}\t7\n"):
        assert read_words(io.StringIO("".join(map(line.format, words.split()))), None) == words.split()


def test_a_first_word_that_may_be_a_header(tmp_path):
    with pytest.warns(lmgen.LmgenWarning, match="'word' is kept"):
        assert read_words(io.StringIO("word\nboston\n"), None) == ["word", "boston"]
    (tmp_path / "a.csv").write_text("word\nboston\n")
    assert read_words(tmp_path / "a.csv", None) == ["boston"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a\nnew york\n", "line 2: 'new york' is not one word"),
        ("a,1\nnew york,2\n", "line 2"),
        ("a 1\nb\n", "no number"),
    ],
)
def test_a_broken_word_list(text, message):
    with pytest.raises(lmgen.FormatError, match=message):
        read_words(io.StringIO(text), None)


@pytest.mark.parametrize(
    "text",
    [
        "a b 2\nc 0.5\n",
        "a b,2\nc,.5\n",
        "weight;id\n2;a b\n0,5;c\n",
        "a b\t2\nc\t0,5\nSum\t2,5\n",
        '{"a b": 2, "c": 0.5}',
    ],
)
def test_weights(text):
    assert read_weights(io.StringIO(text), None) == {"a b": 2, "c": 0.5}


@settings(max_examples=300)
@given(st.one_of([mutations(text.encode()) for text, _, _ in FILES.values()]))
def test_mutated_files_give_a_result_or_an_error(data):
    for reader in (read_words, columns_of, read_weights):
        try:
            assert reader(io.BytesIO(data), None) is not None
        except lmgen.LmgenError as error:
            assert str(error)
