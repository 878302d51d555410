import gzip
import io
import math
import random

import pynini
import pytest
from hypothesis import given
from lexicon_support import cmudict_path, entries, has

import lmgen
from lmgen.lexicon import Lexicon, from_spellings, read, to_fst, write

from naive.lexicon import disambiguated, relation
from support import SAVED_AS

CMUDICT = """\
;;; a header, with 0.5 # in it
# another comment
café K AE0 F EY1 # french
read R IY1 D
read(2) R EH1 D
red  R EH1 D
#sharp SH AA1 R P
;semi S EH1 M IY0
"""
LEXICONP = "read 1.0 R IY1 D\nread\t0.25\tR EH1 D\nred 1 R EH1 D\n<unk> 1e-2 SPN\n"


def parse(text, **options):
    return read(io.StringIO(text), **options)


def listed(lexicon):
    return [(word, " ".join(phones), probability) for word, phones, probability in lexicon]


def test_cmudict():
    assert listed(parse(CMUDICT)) == [
        ("#sharp", "SH AA1 R P", 1),
        (";semi", "S EH1 M IY0", 1),
        ("café", "K AE0 F EY1", 1),
        ("read", "R IY1 D", 1),
        ("read", "R EH1 D", 1),
        ("red", "R EH1 D", 1),
    ]
    assert parse(CMUDICT, stress=False, case="upper")["RED"] == [("RED", ("R", "EH", "D"), 1)]


def test_the_whole_of_cmudict_reads_as_its_own_package_reads_it():
    lexicon = read(cmudict_path())
    import cmudict

    assert {entry[:2] for entry in lexicon} == {(word, tuple(phones)) for word, phones in cmudict.entries()}
    assert len(lexicon.phones) == 69


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("a ah\n!SIL sil\n", {}, [("!SIL", "sil", 1), ("a", "ah", 1)]),
        ("a 0.5 ah\na 1 ey\n", {}, [("a", "ah", 0.5), ("a", "ey", 1)]),
        ("a 1 ah\nb 1 b iy\n", {}, [("a", "ah", 1), ("b", "b iy", 1)]),
        ("a 1.0\tah\nb\t1.0\tb\n", {}, [("a", "ah", 1), ("b", "b", 1)]),
        ("10 1 0\n1st 1 s t\n", {}, [("10", "1 0", 1), ("1st", "1 s t", 1)]),
        ("a 12 7\nb 1\n", {}, [("a", "12 7", 1), ("b", "1", 1)]),
        ("A 1 AH0\nA 2 EY1\n", {}, [("A", "AH0", 1), ("A", "EY1", 1)]),
        ("a 12\nb 7\n", {}, [("a", "12", 1), ("b", "7", 1)]),
        ("2B 2 B\n3D 3 D\n", {}, [("2B", "2 B", 1), ("3D", "3 D", 1)]),
        ("c# c #\n# #\n", {}, [("#", "#", 1), ("c#", "c #", 1)]),
        ("c# S IY # music\n# S IY\n", {}, [("#", "S IY", 1), ("c#", "S IY", 1)]),
        ("## S IY\n;; ; ;\n## a note\nc S IY\n", {}, [("##", "S IY", 1), (";;", "; ;", 1), ("c", "S IY", 1)]),
        ("be\tB\tIY\nbe\tB EH\t# rare\n", {}, [("be", "B IY", 1), ("be", "B EH", 1)]),
        ("f(1) f ( 1 )\n", {}, [("f(1)", "f ( 1 )", 1)]),
        ("a(2) x # y\n", {"format": "lexicon"}, [("a(2)", "x # y", 1)]),
        ("a(2) x # y\n", {"format": "cmudict"}, [("a", "x", 1)]),
        ("to t u #1\ntwo t u #2\n", {}, [("to", "t u", 1), ("two", "t u", 1)]),
        ("a AH0\na(2) AH1\na AH0\n", {"stress": False}, [("a", "AH", 1)]),
    ],
)
def test_what_the_content_says(text, options, expected):
    assert listed(parse(text, **options)) == expected


@pytest.mark.parametrize("text", [CMUDICT, LEXICONP])
@pytest.mark.parametrize("way", SAVED_AS)
def test_however_it_was_saved(text, way, tmp_path):
    (tmp_path / "lé x.txt").write_bytes(SAVED_AS[way](text))
    assert listed(read(tmp_path / "lé x.txt")) == listed(parse(text))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a AH\n\nb\n", "line 3: the word 'b' has no phones"),
        ("a AH\nb # nothing\n", "line 2: the word 'b' has no phones"),
        ("a 0.5 AH\nb 0.5\n", "line 2: the word 'b' has no phones"),
        ("a 0.5 AH\nb\n", "line 2: the word 'b' has no phones"),
        ("a\nb\n", "line 1: the word 'a' has no phones"),
        ("a 0.5 AH\nb B IY\n", "line 2: expected a probability"),
        ("a 1.5 AH\n", "line 1: expected a probability"),
        ("a 0.0 AH\n", "line 1: expected a probability"),
        ("a -0.7 AH\n", "line 1: expected a probability"),
        ("a 0,5 AH\n", "such as 0.5, not '0,5'"),
        ("a 1.0 0.2 AH\n", "line 1: it has more numbers than"),
        ("a AH 1\nbe B IY 0.5\n", "line 2: it ends in a score"),
        ("a AH\nbe [be] B IY\n", "line 2: '.be.' is an output symbol"),
        ("a AH\nb <eps>\n", "line 2: '<eps>' is a special symbol"),
        ("a x # y\n", "line 1: '#' may be a phone or begin a comment"),
        ("a\tAH\nnew york\tN UW\n", "line 2: the word 'new york' holds a space"),
        ("a\tAH\nbe\tB IY\tverb\n", "line 2: another column follows"),
        ("be\t0.5\tB IY\tB EH\n", "line 1: another column follows"),
        ("a,AH\nnew york,N UW\n", "line 2: the word 'new york' holds a space"),
        ('{"a": ["AH"]}', "it is JSON"),
        ("a AH\nbe B\xa0IY\n", "line 2: its phones hold a no-break"),
        (";;; nothing\n", "only comments"),
        ("", "is empty"),
    ],
)
def test_broken_files(text, message):
    with pytest.raises(lmgen.FormatError, match=message):
        parse(text)


@pytest.mark.parametrize(
    "text",
    [
        "kot,k o t\npes,p e s\n",
        '"kot"\t"k o t"\n"pes"\t"p e s"\n',
        "kot;k;o;t\npes;p;e;s\n",
        "kot|k o t\npes|p e s\n",
        "word\tphones\nkot\tk o t\npes\tp\te\ts\n",
        "WORD PRONUNCIATION\nkot k o t\npes p e s\n",
        "IPA;Prob;Word;Note\nk o t;1,0;kot;x\np e s;1;pes\n",
        "My lexicon\nkot k o t\npes p e s\n",
        "Lexicon\nkot\tk o t\npes\tp e s\n",
        "Animal names\n\nword phones\nkot k o t\npes p e s\n",
        "kot k o t\npes p e s\nTotal\n",
        "kot\tk o t\npes\tp e s\nTotal\t2\n",
        "kot\t1\tk o t\npes\t1\tp e s\nTotal\t2\t\n",
        "kot\t1\t0.0\t0.0\t0.0\tk o t\npes\tp e s\n",
        "kot 1 0.0 0.0 0.0 k o t\npes p e s\n",
        "kot\t1\t0\t0\t0\tk o t\npes\tp e s\n",
        "kot\t1\tk o t\npes\tp e s\n",
    ],
)
def test_a_lexicon_as_people_keep_it(text):
    assert listed(parse(text)) == [("kot", "k o t", 1), ("pes", "p e s", 1)]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "text",
    [
        "word W ER D\ntotal T OW T AH L\n",
        "<unk> garbage\na AH\n",
        "hello | h i\nyo | y o\n",
        "words word s\nthe word\n",
    ],
)
def test_entries_that_only_look_like_titles(text):
    assert listed(parse(text)) == listed(parse(text, format="lexicon"))


def test_a_line_that_may_be_a_title_is_reported():
    with pytest.warns(lmgen.LmgenWarning, match="line 1 is kept"):
        parse("Polish animals\nkot k o t\n")


def test_turkish_letter_case():
    text = "İSTANBUL i\nIŞIK ı\n"
    assert parse(text, case="lower", locale="tr").words == ("istanbul", "ışık")
    with pytest.warns(lmgen.LmgenWarning, match="locale='tr'"):
        parse(text, case="lower")


def test_other_encodings_truncation_and_folders(tmp_path):
    path = tmp_path / "lexicon.txt"
    path.write_bytes(CMUDICT.encode("latin-1"))
    with pytest.raises(lmgen.FormatError, match=r"line 3.*encoding="):
        read(path)
    assert read(path, encoding="latin-1") == parse(CMUDICT)
    path.write_bytes(gzip.compress(CMUDICT.encode())[:-9])
    with pytest.raises(lmgen.FormatError, match="truncated"):
        read(path)
    with pytest.raises(lmgen.FileError, match="folder"):
        read(tmp_path)


@pytest.mark.parametrize("text", [CMUDICT, LEXICONP])
def test_mutated_files_give_a_lexicon_or_an_error(text):
    rng, outcomes = random.Random(0), set()
    for _ in range(150):
        data = bytearray(text.encode())
        for _ in range(rng.randint(1, 4)):
            at = rng.randrange(len(data))
            data[at : at + rng.randint(0, 9)] = rng.choices(b" \t\n#;(1).e-\xff", k=rng.randint(0, 3))
        try:
            outcomes.add(to_fst(read(io.BytesIO(data))).verify())
        except lmgen.LmgenError:
            outcomes.add("error")
    assert outcomes == {True, "error"}


@given(entries())
def test_l_has_kaldis_disambiguation_symbols(drawn):
    highest = {}
    for word, phones, probability in drawn:
        highest[word, phones] = max(probability, highest.get((word, phones), 0))
    distinct = [(*key, probability) for key, probability in highest.items()]
    expected = {(" ".join(phones), word): -math.log(p) for word, phones, p in disambiguated(distinct)}
    found = relation(to_fst(Lexicon(drawn)), 4)
    assert {key: cost for key, cost in found.items() if key[1].isalpha()} == pytest.approx(expected)


def test_a_repeat_with_another_probability_is_reported():
    with pytest.warns(lmgen.LmgenWarning, match="keep the highest: 'a'"):
        assert listed(parse("a 0.2 x\na 0.7 x\n")) == [("a", "x", 0.7)]


def test_columns_about_silence_are_left_out():
    with pytest.warns(lmgen.LmgenWarning, match="columns about silence"):
        lexicon = parse("<unk>\tspn\nle\t0.99\t0.1\t1.2\t1.0\tl ə\nun\t1\t0.5\t1\t1\tœ̃\n")
    assert listed(lexicon) == [("<unk>", "spn", 1), ("le", "l ə", 0.99), ("un", "œ̃", 1)]


def test_optional_silence():
    L = to_fst(Lexicon([("a", "x")], silence="sil", silence_probability=0.25), disambiguate=False)
    chances = {phones: math.exp(-cost) for (phones, words), cost in relation(L, 3).items() if words == "a"}
    assert chances == pytest.approx({"x": 9 / 16, "sil x": 3 / 16, "x sil": 3 / 16, "sil x sil": 1 / 16})


def test_the_files_for_kaldi_and_k2(tmp_path):
    kaldifst = pytest.importorskip("kaldifst")
    lexicon = Lexicon([("two", "t u"), ("to", "t u", 0.5), ("a", "ə")], silence="sil")
    write(lexicon, folder := tmp_path / "lang")
    text = {path.name: path.read_text("utf-8") for path in folder.iterdir() if path.suffix != ".fst"}
    assert text["phones.txt"] == "<eps> 0\nsil 1\nt 2\nu 3\nə 4\n#0 5\n#1 6\n#2 7\n#3 8\n"
    assert text["words.txt"] == "<eps> 0\na 1\nto 2\ntwo 3\n#0 4\n<s> 5\n</s> 6\n"
    assert text["disambig.int"] == "5\n6\n7\n8\n"
    assert read(folder / "lexiconp.txt", silence="sil") == lexicon
    for name, disambiguate in (("L", False), ("L_disambig", True)):
        L = pynini.Fst.read(str(folder / f"{name}.fst"))
        assert has(L, pynini.O_LABEL_SORTED) and pynini.equal(L, to_fst(lexicon, disambiguate=disambiguate))
        compiled = kaldifst.compile(text[f"{name}.fst.txt"], keep_state_numbering=True)
        assert str(compiled) == str(kaldifst.StdVectorFst.read(str(folder / f"{name}.fst")))


def test_kaldis_recipe_runs_on_the_files(tmp_path):
    kaldifst, kaldilm = pytest.importorskip("kaldifst"), pytest.importorskip("kaldilm")
    lexicon = Lexicon([("two", "t u"), ("to", "t u", 0.5), ("t", "t")], silence="sil")
    model = lmgen.train(["two to t", "to t"], order=2)
    write(lexicon, tmp_path)
    lmgen.save(model, tmp_path / "lm.arpa")
    words = str(tmp_path / "words.txt")
    G = kaldifst.compile(
        kaldilm.arpa2fst(str(tmp_path / "lm.arpa"), read_symbol_table=words, disambig_symbol="#0")
    )
    LG = kaldifst.compose(kaldifst.StdVectorFst.read(str(tmp_path / "L_disambig.fst")), G)
    kaldifst.determinize_star(LG)
    LG.write(str(tmp_path / "LG.fst"))
    ours = lmgen.lexicon.compose(lexicon, model, backoff="disambig", symbols=words)
    theirs = pynini.Fst.read(str(tmp_path / "LG.fst"))
    theirs.set_input_symbols(ours.input_symbols()).set_output_symbols(ours.output_symbols())
    assert relation(ours, 10) == pytest.approx(relation(theirs, 10), abs=5e-3)


def test_spellings():
    assert listed(from_spellings(["hi"], spell=str.upper, boundary="|")) == [("hi", "H I |", 1)]
    assert listed(from_spellings(lmgen.train(["ab é"]))) == [("ab", "a b", 1), ("é", "é", 1)]
    letters = from_spellings(lmgen.train(["a b"], tokens="characters"), boundary="|")
    assert listed(letters) == [("<space>", "|", 1), ("a", "a", 1), ("b", "b", 1)]


def test_a_lexicon_as_a_value():
    lexicon = parse(LEXICONP)
    assert (len(lexicon), lexicon.words, "red" in lexicon) == (4, ("<unk>", "read", "red"), True)
    assert lexicon["blue"] == [] and Lexicon(lexicon) == lexicon != parse(CMUDICT)
    assert repr(lexicon) == "<Lexicon of 3 words: 4 pronunciations in 5 phones>"


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Lexicon([]), "at least one"),
        (lambda: Lexicon("lexicon.txt"), "lexicon.read reads a file"),
        (lambda: Lexicon({"to": "t u"}), "an entry must be"),
        (lambda: Lexicon([("a", "")]), "has no phones"),
        (lambda: Lexicon([("a b", "x")]), "white space"),
        (lambda: Lexicon([("a", ["x y"])]), "white space"),
        (lambda: Lexicon([("a", "x #1")]), "special symbol"),
        (lambda: Lexicon([("a", "x", math.nan)]), "probability"),
        (lambda: Lexicon([("a", "x")], silence="sil", silence_probability=1), "between 0 and 1"),
        (lambda: Lexicon([("a", "x", "1")]), "an entry must be"),
        (lambda: write(Lexicon([("a", "x")]), None), "folder must be a path"),
        (lambda: to_fst(Lexicon([("a", "x")]), symbols={"a": 2**31 - 1}), "no label for '#0'"),
        (lambda: from_spellings("words.txt"), "list of words"),
        (lambda: from_spellings(["a"], spell="upper"), "spell must be a function"),
        (lambda: from_spellings(["a" * 10_001]), "past the limit of 10,000 phones"),
        (lambda: parse("a x", format="htk"), "format must be"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(lmgen.LmgenError, match=message):
        call()
