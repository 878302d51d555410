import io
import json
import random
import re

import pytest

import lmgen
from lmgen.classes import Classes, read

from support import SAVED_AS, shared

EXPECTED = {"<city>": {"são paulo": 0.75, "boston": 0.25}, "<time>": {"8 am": 0.5, "1200": 0.5}}
TSV = "<city>\tsão paulo\t3\n<city>\tboston\t1\n<time>\t8 am\t2\n<time>\t1200\t2\n"
SRILM = "<city> 0.75 são paulo\n<city> 0.25 boston\n<time> 5e-1 8 am\n<time> .5 1200\n"
QUOTED = "".join(",".join(f'"{cell}"' for cell in line.split("\t")) + "\n" for line in TSV.splitlines())
TABLES = {
    "tabs": TSV,
    "commas": TSV.replace("\t", ","),
    "spaced commas": TSV.replace("\t", " , "),
    "semicolons": TSV.replace("\t", ";"),
    "quotes": QUOTED,
    "header": "Class,Phrase,Count\n" + QUOTED,
    "foreign header": "Nome da classe;Frase;Peso\n" + TSV.replace("\t", ";"),
    "Excel's hint": "sep=;\n" + TSV.replace("\t", ";"),
    "empty cells": ",,,\n" + TSV.replace("\t", ",").replace("\n", ",\n") + ",,,\n",
    "decimal commas": "<city>;são paulo;0,75\n<city>;boston;0,25\n<time>;8 am\n<time>;1200\n",
    "other order": "count,member,class\n3,são paulo,<city>\n1,boston,<city>\n1,8 am,<time>\n1,1200,<time>\n",
    "a row of other columns": "id,class,phrase,weight\n6\n"
    + "".join(f"7,{row}\n" for row in QUOTED.splitlines()),
    "more columns": "id,class,phrase,weight\n" + "".join(f"7,{row}\n" for row in QUOTED.splitlines()),
    "unknown title of weights": "class,phrase,occurrences\n" + QUOTED,
    "repeats": "<city>\tsão paulo\n" * 3 + "<time>\t8 am\n<city>\tboston\n<time>\t1200\n",
    "line break in a cell": QUOTED.replace("são paulo", "são\npaulo"),
    "title": "My classes,,\n,,\nclass,phrase,count\n" + QUOTED,
    "joined files": "class\tphrase\tcount\n" + TSV.replace("<time>", "class\tphrase\tcount\n<time>", 1),
    "comment": "# cities first\n" + TSV,
    "SRILM with a comment": "## cities first\n" + SRILM,
    "SRILM": SRILM,
    "bars": TSV.replace("\t", "|"),
    "Markdown": "| class | phrase | n |\n|---|---|--:|\n" + re.sub("(?m)^(?=.)|\t|(?<=.)$", " | ", TSV),
    "class second": re.sub(r"(.+)\t(.+)\t", r"\2,\1,", TSV),
    "total": TSV + "Total\t\t8\n",
    "title alone": "My classes\n\n" + TSV,
    "two headers": "Details,,Values\nclass,phrase,count\n" + QUOTED,
    "header as a comment": "# count,phrase,class\n" + re.sub(r"(.+)\t(.+)\t(.+)", r"\3,\2,\1", TSV),
    "columns": "<city>,<time>\nboston,8 am\nsão paulo,1200\nsão paulo\nsão paulo,\n",
    "sections": "<city>\nboston\n" + "são paulo\n" * 3 + "<time>\n8 am\n1200\n",
    "JSON": json.dumps(EXPECTED, indent=1),
    "JSON lists": json.dumps({"<city>": [["são paulo", 3], ["boston", 1]], "<time>": ["8 am", 1200]}),
    "JSON records": json.dumps([{"values": EXPECTED[name], "id": 1, "class": name} for name in EXPECTED]),
    "JSON Lines": "".join(
        json.dumps(dict(zip(("class", "phrase", "weight"), line.split("\t"), strict=True))) + "\n"
        for line in TSV.splitlines()
    ),
    "SRILM with a tab": SRILM.replace("> ", ">\t"),
    "weight first": "<time>\t1\t1200\n<time>\t1\t8 am\n<city>\t0.75\tsão paulo\n<city>\t0.25\tboston\n",
}
MEMBERS = ["ann lee\nbob\n", "name\tcount\nann lee\t3\nbob\t1\n"]


def contents(classes):
    return {name: pytest.approx(dict(value.members())) for name, value in classes.items()}


@pytest.mark.parametrize("text", TABLES.values(), ids=TABLES)
def test_every_layout_reads_the_same(text):
    assert contents(read(io.StringIO(text))) == EXPECTED


@pytest.mark.parametrize("saved", SAVED_AS.values(), ids=SAVED_AS)
def test_every_way_of_saving_reads_the_same(saved, tmp_path):
    path = tmp_path / "my classés"
    for text in (TSV, TABLES["header"], SRILM):
        path.write_bytes(saved(text))
        assert contents(read(path)) == EXPECTED
    path.write_bytes(saved("são paulo\t3\nboston\t1\n"))
    assert contents(Classes({"<city>": path})) == {"<city>": EXPECTED["<city>"]}


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.txt", "name\tcount\nlee, ann\t3\nbob\t1\n"),
        ("a.txt", "lee, ann\n" * 3 + "bob\n"),
        ("a.txt", '"lee, ann"\t"3"\n"bob"\t"1"\n'),
        ("a.csv", '"lee, ann",3\nbob,1\n'),
        ("a.txt", '"lee, ann",3\nbob,1\n'),
        ("a.txt", 'person,population\n"lee, ann",3\nbob,1\nTotal,4\n'),
        ("a.txt", "count;person\n3;lee, ann\n1;bob\n"),
        ("a.txt", "# my friends\n#\nlee, ann|3\nbob | 1\n"),
        ("a.txt", "My friends:\n" + '"lee, ann"\n' * 3 + '"bob"\n'),
        ("a.txt", '{"lee, ann": 3, "bob": 1}'),
        ("a.csv", "Weight;Name\n0,75;lee, ann\n0,25;bob\n"),
        ("a.csv", "name\n" + '"lee, ann"\n' * 3 + "bob\n"),
    ],
)
def test_the_members_of_one_class_from_a_spreadsheet(name, text, tmp_path):
    (tmp_path / name).write_text(text)
    assert contents(Classes({"<a>": tmp_path / name})) == {"<a>": {"lee, ann": 0.75, "bob": 0.25}}


@pytest.mark.parametrize(
    ("text", "members", "warning"),
    [
        ("city\nboston\nulm\n", "boston/city/ulm", "'city' is kept"),
        ("Cities:\nboston\nulm\n", "boston/ulm", "line 1 is read as a title"),
        ("My towns\n\nboston\nulm\n", "boston/ulm", "line 1 is read as a title"),
        ("name\nboston\n", "boston/name", "'name' is kept"),
        ("#towns\nboston\n", "#towns/boston", "'#towns' is kept"),
        ("boston\n# or ulm\n", "boston", "line 2 is read as a comment"),
        ("may, 2020\njune, 2021\n", "june, 2021/may, 2020", "read as words"),
    ],
)
def test_a_doubtful_line_among_members_is_reported(text, members, warning):
    with pytest.warns(lmgen.LmgenWarning, match=warning):
        assert sorted(dict(Classes({"<city>": io.StringIO(text)})["<city>"].members())) == members.split("/")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "text", ["route 66\nmarch 3, 2020\n", "1,000\n2,500\n", 'the "boss"\n#1 fan\ntotal\n']
)
def test_members_that_only_look_like_a_table(text):
    assert set(dict(Classes({"<a>": io.StringIO(text)})["<a>"].members())) == set(text.splitlines())


def test_classes_without_brackets_in_another_layout():
    text = "city,airline\nboston,delta\nulm,united\n"
    with pytest.warns(lmgen.LmgenWarning, match="format='columns'"):
        read(io.StringIO(text))
    assert list(read(io.StringIO(text), format="columns")) == ["airline", "city"]
    for ragged in ("paris,\n", "new york,\n"):
        with pytest.raises(lmgen.FormatError, match="format='columns'"):
            read(io.StringIO(text + ragged))
    with pytest.warns(lmgen.LmgenWarning, match="second column is read as the classes"):
        assert list(read(io.StringIO("boston,city\nulm,city\n"))) == ["city"]
    assert list(read(io.StringIO("new york <city>\nulm <city>\n"))) == ["<city>"]


def test_a_guessed_header_is_reported():
    with pytest.warns(lmgen.LmgenWarning, match="line 1 .* header"):
        assert list(read(io.StringIO("Klasse;Phrase\ncity;bonn\ncity;ulm\n"))) == ["city"]
    with pytest.warns(lmgen.LmgenWarning, match="'id' is read as the weights"):
        read(io.StringIO("class,phrase,id\ncity,bonn,7\n"))


@pytest.mark.parametrize("reader", [read, lambda file: Classes({"<a>": file})], ids=["classes", "members"])
def test_a_file_that_is_not_whole_is_refused(reader, tmp_path):
    (tmp_path / "cut").write_bytes(SAVED_AS["gzip"](TSV)[:-9])
    (tmp_path / "empty").touch()
    for path in (tmp_path / "cut", tmp_path / "empty", tmp_path):
        with pytest.raises(lmgen.LmgenError, match=path.name):
            reader(path)


def test_another_encoding_must_be_named():
    with pytest.raises(lmgen.FormatError, match=r"line 1.*encoding="):
        read(io.BytesIO(TSV.encode("latin-1")))
    assert contents(read(io.BytesIO(TSV.encode("latin-1")), encoding="latin-1")) == EXPECTED


def test_srilm_members_without_a_probability_weigh_one():
    classes = read(io.StringIO("CITY new york\nCITY washington, dc\nN 5\nN 7\n"))
    assert contents(classes) == {"CITY": {"new york": 0.5, "washington, dc": 0.5}, "N": {"5": 0.5, "7": 0.5}}
    assert contents(read(io.StringIO("T 3 am\nT pm\n"), format="srilm")) == {"T": {"am": 0.75, "pm": 0.25}}


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        ("", "is empty"),
        ("class,phrase\n", "holds no classes"),
        ("<a>\tx\t1\n<b>\n", "line 2: expected one phrase for the class '<b>'"),
        ("<a>\tx\t1\n\ty\t1\n", "line 2: the class's name"),
        ("<a>\tx\t1\n<a>\t\t1\n", "line 2: expected one phrase"),
        ("<a>\tx\t1\n<a>\ty\n", "line 2: only some members of '<a>'"),
        ("<a>\tx\t1\n\n<a>\ty\t-1\n", "line 3: the weight '-1' of 'y'"),
        pytest.param("<a>\tx\t" + "1" * 100_000 + "x\n", "line 1: the weight", id="long number"),
        ("<a>\tx\tnan\n", "line 1: the weight 'nan'"),
        ("<a>;x;1,234\n", "line 1: the weight '1,234' is ambiguous"),
        ("<a>;x;1,5\n<a>;y;2.000\n", "line 2: the weight '2.000' is ambiguous"),
        ("phrase,count\nx,3\n", "line 1: the table has no column of classes"),
        ("class,count\n<a>,3\n", "line 1: the table has no column of phrases"),
        ("<a>,x,1\n<a>,washington, dc,1\n", "line 2: expected at most 3 cells"),
        ('<a>,x\n<a>,"y\n<a>,z\n', "line 2: a cell is malformed"),
        ("<t> noon\n<t> 1 pm\n", "line 2: '1' may be a weight or the first word"),
        ("city: bonn, ulm\n", "line 1: this is no table"),
        ("<t> 8 am\n", "line 1: '8' may be a weight"),
        ("<a> 0.5 x\n<a> 0.5\n", "line 2: expected one phrase"),
        ("<a>\tx\t0\n", "the class '<a>': it is empty"),
        ("<a>\tx <a>\n", "the class '<a>' refers to itself"),
    ],
)
def test_a_broken_file_is_named_with_its_fault(text, fault, tmp_path):
    (tmp_path / "bad.tsv").write_text(text)
    with pytest.raises(lmgen.FormatError, match=f"bad.tsv.*{fault}"):
        read(tmp_path / "bad.tsv")


def test_a_misspelled_reference_is_reported():
    with pytest.warns(lmgen.LmgenWarning, match="'<mnth>' as plain words"):
        read(io.StringIO("<month>\tmay\n<date>\t<mnth> first\n"))


def test_the_atis_classes():
    classes = read(shared("text/atis.classes.tsv"))
    assert len(classes) == 13
    assert sum(len(list(value.members())) for value in classes.values()) == 469


def test_mutated_files_give_classes_or_an_error():
    generator = random.Random(0)
    for text in [*TABLES.values(), *MEMBERS * 3] * 25:
        data = bytearray(text.encode())
        for _ in range(generator.randint(1, 4)):
            at = generator.randrange(len(data))
            data[at : at + generator.randint(0, 3)] = bytes(
                generator.choices(b'\t\n\v ,;"<>.0e-\xff', k=generator.randint(0, 2))
            )
        try:
            classes = read(io.BytesIO(data)) if text not in MEMBERS else Classes({"<a>": io.BytesIO(data)})
        except lmgen.LmgenError:
            continue
        assert all(sum(p for _, p in value.members()) == pytest.approx(1) for value in classes.values())
