"""Corpora as they are published: each must read as its plain sentences do, or say what to pass."""

import csv
import gzip
import io
import json
import warnings
from collections import Counter

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lmgen
from lmgen._text import lines as text_lines
from lmgen.cli import main

pytestmark = pytest.mark.filterwarnings("error::lmgen.LmgenWarning")

TEXT = ["call home", "call, then go", "go home now"]
A, B, C = TEXT


@pytest.fixture
def file(tmp_path):
    def write(text, name="corpus"):
        (tmp_path / name).write_bytes(text if isinstance(text, bytes) else text.encode())
        return tmp_path / name

    return write


def read(corpus, **options):
    return list(lmgen.read_sentences(corpus, **options))


def each(pattern, head=""):
    return head + "".join(
        pattern.replace("#N", str(n)).replace("TEXT", text) for n, text in enumerate(TEXT, 1)
    )


VOICE = "client_id\tpath\tsentence_id\tsentence\tsentence_domain\tup_votes\tage\n"
PLAIN_TO_SEE = {
    "jsonl": each('{"id": #N, "text": "TEXT"}\n'),
    "commented": each('{"text": "TEXT"}\n', "// exported today\n"),
    "blank lines": each('\n {"Text":"TEXT"} \n'),
    "nemo": each('{"audio_filepath": "a/#N.wav", "duration": 1.5, "text": "TEXT", "pred_text": "x"}\n'),
    "lhotse": each('{"id": "c#N", "supervisions": [{"id": "s", "text": "TEXT"}]}\n'),
    "document": json.dumps({"text": f"{A}\r\n\n{B}\n"}) + '\n{"text": null}\n' + json.dumps({"text": C}),
    "words": "".join(json.dumps({"sentence": text.split()}) + "\n" for text in TEXT),
    "array": json.dumps([{"text": text} for text in TEXT], indent=2),
    "strings": json.dumps(TEXT),
    "pretty objects": each('{\n "transcript": "TEXT"\n}\n'),
    "common voice": each("a#N\ta.mp3\tf0\tTEXT\t\t2\t\n", VOICE),
    "csv": each('#N,"TEXT"\n', "id,text\n"),
    "pandas": pd.DataFrame({"text": TEXT, "label": "a"}).to_csv(),
    "deepspeech": each('/a/#N.wav,123,"TEXT"\n', "wav_filename,wav_filesize,transcript\n"),
    "spreadsheet": each("#N;TEXT\n;\n", "sep=;\nMy sentences;\n\nID;Sentence\n"),
    "quoted tsv": each('"#N"\t"TEXT"\n', '"id"\t"text"\n'),
    "quoted rows": each('#N\t"TEXT"\n', "id\ttext\n"),
    "one column": pd.DataFrame({"text": TEXT}).to_csv(index=False),
    "numbered": each('#N,"TEXT"\n', "Sentence #,Sentence\n"),
    "bars": each("a#N|TEXT\n", "# made today\nfile|text\n"),
    "spaces": each('#N, "TEXT"\n', "id, text\n"),
    "two lines in a cell": f'id\ttext\n1\t"{A}\n{B}"\n2\t{C}\n',
    "joined": f"id\ttext\n1\t{A}\nid\ttext\n1\t{B}\n2\t{C}\n",
    "sphinx": each("<s> TEXT </s> (utt-00#N)\n"),
    "srt": each("#N\n00:00:0#N,000 --> 00:00:09,000\n<i>TEXT</i>\n\n"),
    "srt with no gaps": each("#N\n00:00:0#N,000 --> 00:00:09,000\n{\\an8}TEXT\n"),
    "dialogue": f"1\n00:00:01,000 --> 00:00:02,000\n- {A}\n- call,\nthen go\n\n"
    f"2\n0:00:03,0 --> 0:00:04,0\n{C}",
    "vtt": each("cue #N\n00:0#N.000 --> 00:09.000 line:0\n<v Al>TEXT\n\n", "WEBVTT\n\nNOTE a\nb\n\n"),
    "rolling": "WEBVTT\n\n00:01.0 --> 00:02.0\n \ncall<00:00:01.500><c> home</c>\n\n"
    f"00:02.0 --> 00:03.0\n{A}\n{B}\n\n00:03.0 --> 00:04.0\n{B}\ngo&nbsp;home now\n",
    "sbv": each("0:00:0#N.000,0:00:09.000\nTEXT\n\n"),
    "converted twice": each("TEXT\r\r\n"),
}


@pytest.mark.parametrize("name", PLAIN_TO_SEE)
def test_text_that_is_plain_to_see(name, file, monkeypatch):
    text = PLAIN_TO_SEE[name]
    for data in (text, text.replace("\n", "\r\n").encode("utf-16"), gzip.compress(text.encode())):
        assert read(file(data)) == TEXT
    if "cell" not in name and name != "quoted rows":  # its first chunk says how a table is quoted
        monkeypatch.setattr(text_lines, "CHUNK_BYTES", 24)
        assert read(file(text)) == TEXT


ASKED_FOR = {
    "kaldi": (each("utt-00#N TEXT\n"), {"format": "kaldi"}),
    "librispeech": (each("84-121123-000#N TEXT\n"), {"format": "kaldi"}),
    "aishell": (each("BAC009S0002W012#N\tTEXT\n"), {"format": "kaldi"}),
    "trn": (each("TEXT (an25#N-fash-b)\n").replace("home", "home(2)"), {"format": "sphinx"}),
    "stm": (each("Al_2009 1 Al 1#N.5 20.25 <o,f0,male> TEXT\n", ";; a comment\n"), {"format": "stm"}),
    "ljspeech": (each('LJ001-000#N|"It is 2|TEXT\n'), {"column": 2}),
    "arctic": (each('( arctic_a000#N "TEXT" )\n'), {"format": "festival"}),
    "titled srt": ("My film\n" + PLAIN_TO_SEE["srt"].strip().replace("\n\n", "\n"), {"format": "subtitles"}),
    "no header": (each('a#N.wav,"TEXT"\n'), {"column": 1}),
}


@pytest.mark.parametrize("name", ASKED_FOR)
def test_ids_and_columns_are_named_in_a_warning(name, file):
    text, options = ASKED_FOR[name]
    ((option, value),) = options.items()
    with pytest.warns(lmgen.LmgenWarning, match=f"{option}={value!r}"):
        assert (
            read(file(text))
            == read(file(text), format="text")
            == [" ".join(it.split()) for it in text.splitlines()]
        )
    assert read(file(text), **options) == read(text.splitlines(), **options) == TEXT


@pytest.mark.parametrize(
    ("text", "column"),
    [
        (each('{"id": #N, "body": "TEXT"}\n'), "body"),
        (each('{"text": "x", "sentence": "TEXT"}\n'), "sentence"),
        (each('{"translation": {"de": "x", "en": "TEXT"}}\n'), "translation.en"),
        (json.dumps({f"u{n}": {"words": text} for n, text in enumerate(TEXT)}), "*.words"),
        (each('#N,"TEXT"\n', "id,body\n"), "BODY"),
        (each("TEXT\t#N\n", "query\tclicks\n"), 0),
    ],
)
def test_another_column_must_be_named(text, column, file):
    with pytest.raises(lmgen.FormatError, match=r"column=.*format='text'"):
        read(file(text))
    with pytest.raises(lmgen.FormatError, match="no column 'other'"):
        read(file(text), column="other")
    assert read(file(text), column=column) == TEXT


@pytest.mark.parametrize(
    "text",
    [
        "well, I said\nyes, he said\nno, she said",
        "text, images, and sound\nred, green, and blue",
        "hello,world\ngood,bye",
        "one\ttwo three\nfour\tfive six",
        "\tAn indented line\n\tand another",
        "1984 was a year\n2001 was too\n3 men came",
        "1. first\n2. second\n3. third",
        "1\tIn the beginning\n2\tAnd the earth",
        "A1 is a road\nB12 is a vitamin",
        "houses at $20,447,000 fell\nshops at $47,101,000 rose",
        "1st place\n2nd place",
        "1,000 people came\n2,500 left",
        "10-15 people came\n1914-1918 was the war",
        "2020-01-01 we left\n2020-01-02 we came",
        "12:30 lunch\n13:45 tea",
        "3.14 is pi\n2.72 is e",
        "COVID-19 is a disease",
        "B52 bombers fly\nthey are old",
        "he came (in 1984)\nshe left (1990)",
        "{a, b} is a set\n[1] is a note",
        "[1, 2, 3] is a list\nand so on",
        '"Yes," he said.\n"No," she said.',
        "text\nsentence\nid",
        "1\n2\n3",
        "the value is a|b\nor c|d",
        "first; second\nthird; fourth",
        "a <s>b</s> c\n<s>gone</s> for good",
    ],
)
def test_prose_raises_no_alarm(text, file):
    assert read(file(text)) == [" ".join(line.split()) for line in text.split("\n")]


def test_many_numbered_lines_are_a_table(file):
    with pytest.warns(lmgen.LmgenWarning, match=r"column=1.*weights=True"):
        read(path := file(each("#N\tTEXT\n") * 3))
    assert read(path, column=1) == TEXT * 3


def test_many_files_get_one_warning(file):
    with pytest.warns(lmgen.LmgenWarning) as caught:
        read([file(ASKED_FOR["kaldi"][0], name) for name in "abc"])
    assert len(caught) == 1


def test_a_table_of_one_column(file):
    assert read(file(each('"TEXT"\n', "text\n"), "a.csv")) == read(file(each("TEXT\n"), "b.csv")) == TEXT


def test_one_column_with_no_separator_to_show_it(file):
    assert read(file(f'{A}\n"{B}"\n{C}\n', "a.csv")) == TEXT
    assert read(file(f"{A}\n{C}\n"), column=0) == [A, C]
    with pytest.warns(lmgen.LmgenWarning, match="column='text'"):
        read(file(f"text\n{A}\n{C}\n"))
    assert read(file(f'[\n "{A}"\n]\n')) == [A]


def test_lone_words_over_phrases_are_a_header(file):
    for text in (f"question,answer\n{A},{C}\n{C},{A}\n", "en\tde\n" + f"{A}\truf an\n" * 8):
        with pytest.raises(lmgen.FormatError, match="column="):
            read(file(text))
    couplets = [f"{word}前明月光,疑是地上{word}" for word in "床窗门山水天地人花鸟"]
    assert read(file("\n".join(couplets))) == couplets


def test_a_kenlm_file_is_not_a_corpus(tmp_path):
    lmgen.save(lmgen.train(TEXT, method="witten_bell"), tmp_path / "lm", format="kenlm")
    with pytest.raises(lmgen.FormatError, match="KenLM binary file"):
        read(tmp_path / "lm")


def test_a_vocabulary_in_another_unicode_form_gets_a_hint():
    with pytest.warns(lmgen.LmgenWarning, match="convert your words to NFC"):
        lmgen.count(["cafe\u0301 a"], vocabulary=["café", "a"])


@pytest.mark.parametrize(
    "text", ["call home\t3\ngo\t1\nTotal\t{}\n\n", "text,count\ncall home,3\ngo,1\nTOTAL,{}"]
)
def test_a_sum_below_the_weights_gets_a_warning(text, file):
    with pytest.warns(lmgen.LmgenWarning, match="if it is a sum"):
        lmgen.count(file(text.format(4)), weights=True)
    assert len(read(file(text.format(2)), weights=True)) == 6


def test_markers_of_upper_case_transcripts():
    assert lmgen.count(["<S> CALL <UNK> <City> </S>"], case="lower") == lmgen.count(["call <unk> <City>"])


def test_documents_keep_their_places_and_fields(tmp_path, capsys):
    model = lmgen.train(TEXT, method="witten_bell")
    for column in (pd.Series([None, A, None]), pa.array([None, A, None])):
        assert np.isnan(lmgen.perplexities(model, column)).tolist() == [True, False, True]
    record = {"text": A, "meta": {"binary": "no"}, "tags": ["a"]}
    table = pa.Table.from_pylist([record | {"audio": {"bytes": b"RIFF"}, "samples": [0.5]}])
    pq.write_table(table, tmp_path / "documents")
    lmgen.save(model, tmp_path / "lm.arpa")
    assert main(["score", str(tmp_path / "lm.arpa"), str(tmp_path / "documents"), "--json"]) == 0
    scored = json.loads(capsys.readouterr().out)
    assert scored == record | {"perplexity": pytest.approx(lmgen.perplexities(model, [A])[0])}


@pytest.mark.parametrize("command", ["train text", "ppl lm.arpa text"])
def test_the_flag_for_the_format_of_a_corpus_is_named(command, capsys):
    with pytest.raises(SystemExit):
        main([*command.split(), "--format", "kaldi"])
    assert "--corpus-format" in capsys.readouterr().err


def test_quotes_in_common_voice_are_text(file):
    sentences = ['"Go home, he said.', 'call "home"', '"Yes."', "it ends", '"""No,"" she said."']
    table = VOICE + "".join(f"a\ta.mp3\tf\t{text}\t\t2\t\n" for text in sentences)
    assert read(file(table)) == [*sentences[:-1], '"No," she said.']


@settings(max_examples=30)
@given(st.lists(st.text('ab ,;"\t|é', min_size=1).map("x{}".format), min_size=1), st.sampled_from(",;\t"))
def test_whatever_the_csv_module_writes(texts, separator):
    csv.writer(stream := io.StringIO(), delimiter=separator).writerows([("id", "text"), *enumerate(texts)])
    assert read(io.StringIO(stream.getvalue())) == read(texts)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ('{"text": "a"}\n\n{"text": "b\n', {}, "line 3: this is not valid JSON"),
        ('{"text": "a"}\n{"id": 2}\n', {}, "line 2: the record has no field 'text'"),
        ('{"text": "a"}\n{"text": {"b": 1}}\n', {}, "line 2: .* neither text"),
        ('{"text": "a\\nb"}\n{"text": "c\\nd <s> e"}\n', {}, "line 2: a sentence marker"),
        ('{"text": "a"}\n{"text": "\\ud800"}\n', {}, "line 2: .*Unicode"),
        ('{"text": "a"}\n{"text": "\\u0000"}\n', {}, "line 2: .*NUL"),
        ('{"id": 1}\n{"text": "a"}\n', {}, "line 1: the record has no field 'text'"),
        ("{'text': 'a'}\n", {}, "line 1: this is not valid JSON"),
        ('[\n{"text": "a"},\n{"text": "b"}\n', {}, "truncated"),
        ('[\n{"text": "a"},\n{"text" "b"}]\n', {}, "line 3: this is not valid JSON"),
        ("id,text\n1,a b\n2,call, then go\n", {}, "line 3: the row has 3 cell"),
        ('id,text\n1,a\n2,"b\n3,c\n', {}, "line 3: the row is not valid CSV"),
        ("a (u1)\nb\n", {"format": "sphinx"}, "line 2: 'b' is not a line such as"),
        ("a b\n", {"format": "subtitles"}, "holds no subtitles"),
        ("a b\n", {"column": "text"}, "no columns"),
        ("[Script Info]\nTitle: a\n", {}, "SubStation subtitles"),
        ("3\ta\n-1\tb\n", {"weights": True}, "line 2: the weight '-1'"),
        ("3\ta\n0,5\tb\n", {"weights": True}, "line 2: .*no comma"),
        ("3\ta\nb c\n", {"weights": True}, "line 2: 'b c' has no weight"),
        (b"PAR1\x15\x04\0\0", {}, "truncated or damaged"),
    ],
)
def test_broken_files(text, options, message, file):
    with pytest.raises(lmgen.FormatError, match=message):
        lmgen.count(file(text), **options)


def test_parquet_arrow_and_data_frames(tmp_path):
    audio = [{"bytes": b"\xff", "path": "a.wav"}] * 4
    table = pa.table({"audio": audio, "text": [*TEXT, None], "n": [1, 2, 1, 5], "ids": [[7, 8]] * 4})
    pq.write_table(table, tmp_path / "a", row_group_size=2)
    for name, writer in (("b", pa.ipc.new_stream), ("c", pa.ipc.new_file)):
        with writer(tmp_path / name, table.schema) as stream:
            stream.write_table(table, 3)
    piped = lambda: io.BytesIO((tmp_path / "a").read_bytes())  # noqa: E731
    for corpus in (*(tmp_path / name for name in "abc"), table, table.to_pandas(), table.to_pylist()):
        assert read(corpus) == read(piped()) == TEXT
        assert read(corpus, weights="n") == [A, B, B, C]
        assert read(corpus, column="ids") == ["7 8"] * 4


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (f"3\t{A}\n0\tnever\n\n1\t{B}\n", {"weights": True}),
        (f"      3 {A}\n      1 {B}\n", {"weights": True}),
        (f"{A}\t3\n{B}\t1.0\n", {"weights": True}),
        (f'3,{A}\n1,"{B}"\n', {"weights": True}),
        (f"query\tcount\n{A}\t3\n{B}\t1\n", {"weights": True}),
        (f"u1 3 {A}\nu2 1 {B}\n", {"weights": True, "format": "kaldi"}),
        (f"id;n;text\n1;3;{A}\n2;1;{B}\n", {"weights": "n"}),
        (f"7\t3\t{A}\n8\t1\t{B}\n", {"weights": 1}),
        (f'{{"text": "{A}", "weight": 2}}\n{{"text": "{B}\\n{A}", "weight": 1}}\n', {"weights": True}),
        (f"{A}\n\n{B}\n", {"weights": np.array([3, 9, 1])}),
    ],
)
def test_a_weight_is_so_many_copies(text, options, file):
    copies = [A, A, A, B]
    assert (
        lmgen.count(file(text), **options)
        == lmgen.count(copies)
        == lmgen.count(Counter(copies), weights=True)
    )
    assert sorted(read(file(text), **options)) == copies


@settings(max_examples=30)
@given(st.lists(st.tuples(st.text("ab c", max_size=9), st.integers(0, 4)), min_size=1), st.integers(1, 4))
def test_weighted_counts_against_copies(pairs, order):
    texts, weights = zip(*pairs, ("a b", 2), strict=True)
    copies = [text for text, weight in zip(texts, weights, strict=True) for _ in range(weight)]
    for options in ({}, {"min_count": 2, "oov": "skip"}):
        assert lmgen.count(texts, weights=weights, order=order, **options) == lmgen.count(
            copies, order=order, **options
        )
    assert (
        lmgen.count(texts, weights=np.array(weights) / 8, order=order)
        == lmgen.count(copies, order=order) * 0.125
    )


def test_weights_on_disk_and_in_other_calls():
    warnings.simplefilter("ignore")
    texts = [f"w{n % 97} w{n % 13} w{n % 7}" for n in range(3000)]
    weights = [n % 4 for n in range(3000)]
    copies = np.repeat(texts, weights).tolist()
    assert lmgen.count(texts, weights=weights, memory="200KB") == lmgen.count(copies)
    assert lmgen.count([A], weights=[1e12])[A] == 1e12
    model = lmgen.train(TEXT)
    weighted, plain = (
        lmgen.evaluate(model, [A, "go far"], weights=[3, 2]),
        lmgen.evaluate(model, [A] * 3 + ["go far"] * 2),
    )
    assert vars(weighted) == pytest.approx(vars(plain))
    with pytest.raises(lmgen.FormatError, match=r"sentence 2: the weight 0.5 is not a whole number"):
        lmgen.classes.tag(TEXT, {"<x>": ["home"]}, weights=[1, 0.5, 1])
    with pytest.raises(lmgen.FormatError, match="no words"):
        lmgen.count(TEXT, weights=[0, 0, 0])
    for wrong in ([1, 2], [1, 2, 3, 4]):
        with pytest.raises(lmgen.ArgumentError, match="one for each"):
            lmgen.count(TEXT, weights=wrong)


def test_case_and_unicode_form(file):
    for corpus in (
        file("<s>Cafe\u0301 <City> ＯＫ</s>"),
        ["Cafe\u0301 <City> ＯＫ"],
        [["Cafe\u0301", "<City>", "ＯＫ"]],
    ):
        assert read(corpus, case="upper", unicode_form="NFKC")[0].strip("</s> ") == "CAFÉ <City> OK"
    assert lmgen.count(["A [UNK]"], case="lower", unk="[UNK]").vocabulary.words[3:] == ("a",)
    assert read(["İSTANBUL IŞIK I\u0307Z"], case="lower", locale="tr_TR") == ["istanbul ışık iz"]
    assert read(["istanbul ışık"], case="upper", locale="az") == ["İSTANBUL IŞIK"]
    assert read(["IŞIK Straße"], case="fold", locale="de") == ["işik strasse"]
    for word in ("İSTANBUL", "IŞIK"):
        with pytest.warns(lmgen.LmgenWarning, match="locale='tr'"):
            read(["I am", word], case="lower")


def test_every_call_takes_the_options(file):
    warnings.simplefilter("ignore")
    table, options = file(each('{"id": #N, "body": "TEXT"}\n').upper()), {"column": "BODY", "case": "lower"}
    model, classes = lmgen.train(TEXT), {"<x>": ["home"]}
    tagged, vnsa = lmgen.classes.train(TEXT, classes), lmgen.vnsa.train(TEXT, beta=0.5)
    calls = [
        lambda text, **it: lmgen.train(text, method="jelinek_mercer", tune_on=text, **it),
        lambda text, **it: lmgen.train(text, method="jelinek_mercer", tune_on=file(B, "dev"), **it),
        lambda text, **it: lmgen.estimate(lmgen.count(TEXT), method="jelinek_mercer", tune_on=text, **it),
        lambda text, **it: lmgen.evaluate(model, corpus=text, **it),
        lambda text, **it: lmgen.perplexities(model, text, **it).tolist(),
        lambda text, **it: lmgen.mix([model, lmgen.train([A])], tune_on=text, **it).weights,
        lambda text, **it: lmgen.boost(model, text, factor=2, **it),
        lambda text, **it: lmgen.audit(model, lmgen.to_fst(model), text, **it).sentences,
        lambda text, **it: lmgen.classes.train(text, classes, **it).ngrams,
        lambda text, **it: lmgen.classes.tag(text, classes, **it),
        lambda text, **it: lmgen.classes.reestimate(tagged, text, **it).score(A),
        lambda text, **it: lmgen.vnsa.train(text, tune_on=text, **it).score(A),
        lambda text, **it: lmgen.vnsa.nondeterminism(vnsa, text, **it),
        lambda text, **it: lmgen.vnsa.rank_phrases(text, min_count=1, **it),
        lambda text, **it: list(lmgen.grammars.local_grammar(text, **it).find(f"we {A}")),
    ]
    for call in calls:
        assert call(table, **options) == call(TEXT)
    with pytest.raises(lmgen.ArgumentError, match="no text to read"):
        lmgen.estimate(lmgen.count(TEXT), column="text")


def test_a_marker_in_mid_sentence_can_be_an_unknown_word(file):
    warnings.simplefilter("ignore")
    batch = [A, "<s> strike <s> out </s>", "go </s> home"]
    for tokens in ("words", "characters"):
        model = lmgen.train(TEXT, tokens=tokens)
        with pytest.raises(lmgen.FormatError, match=r"sentence 2.*markers='unk'"):
            model.score_batch(batch)
        expected = model.score_batch([A, "strike <unk> out", "go <unk> home"])
        assert model.score_batch(batch, markers="unk") == pytest.approx(expected)
        assert model.score(batch[1], markers="unk") == pytest.approx(expected[1])
        assert lmgen.evaluate(model, file("\n".join(batch)), markers="unk").score_with_oovs == pytest.approx(
            sum(expected)
        )
        assert model.score(f"<s>{A}</s>") == model.score(A)
        assert lmgen.train(file(each("<s>TEXT</s>\n")), tokens=tokens) == model


def test_commands(file, tmp_path, capsys):
    warnings.simplefilter("ignore")

    def run(*arguments):
        main(list(map(str, arguments)))
        return capsys.readouterr()

    kaldi, lm = file(ASKED_FOR["kaldi"][0].upper(), "text"), tmp_path / "lm.lmgen"
    assert "--corpus-format kaldi" in run("count", kaldi).err
    run("train", kaldi, "--corpus-format", "kaldi", "--case", "lower", "--format", "lmgen", "-o", lm)
    assert (model := lmgen.load(lm)) == lmgen.train(TEXT)
    assert f"{A}\t3\n" in run("count", "--weights", file(f"3\t{A}\n")).out
    assert run("score", lm, file(f"{A}\r\r\n")).out == f"{model.score(A):.6f}\n"
    assert (
        run("score", lm, file(ASKED_FOR["ljspeech"][0]), "--column", "2").out
        == run("score", lm, file("\n".join(TEXT))).out
    )
    assert "--markers unk" in run("score", lm, file("a <s> b")).err
    arpa = file("\\data\\\nngram 1=3\n\\1-grams:\n-99 <s>\n0 </s>\n-99 a\n\\end\\\n", "zero.arpa")
    figures = json.loads(run("ppl", arpa, file("a"), "--json").out, parse_constant=pytest.fail)
    assert figures["perplexity"] is None and figures["zero_probabilities"] == 1
