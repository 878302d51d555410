import contextlib
import io
import math
import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

import lmgen
from lmgen.grammars import (
    Grammar,
    Nonterminal,
    Rule,
    approximate,
    compile_cfg,
    parse_cfg,
    read_cfg,
    write_cfg,
)

from naive import grammars as naive
from support import SAVED_AS, all_sentences, shared

TEXTS = {
    "grm": "# drinks\nS 0.5 un D | 1 eps\nD 0 café\nD 2.5e-1 thé D\n",
    "nltk": "# drinks\n%start S\nD -> 'café' [.5] | \\\n \"thé\" D [0.5]\nS -> 'un' D [1.0] # one\n",
    "jsgf": "#JSGF V1.0;\ngrammar drinks;\n/* all\n*/ public <s> = [un] <d>+ {tag};\n"
    '<d> = /2/ café |\n/1/ "thé vert";\n',
}


def written(grammar, format):
    write_cfg(grammar, file := io.StringIO(), format=format)
    return file.getvalue()


def jsgf(rules):
    return parse_cfg(f"#JSGF V1.0;\ngrammar g;\n{rules}")


@pytest.mark.parametrize("format", TEXTS)
@pytest.mark.parametrize("saved", SAVED_AS)
def test_a_grammar_however_it_is_saved(format, saved):
    assert read_cfg(io.BytesIO(SAVED_AS[saved](TEXTS[format]))) == parse_cfg(TEXTS[format], format=format)


@pytest.mark.parametrize("format", TEXTS)
def test_other_encodings_must_be_named(format):
    data = TEXTS[format].encode("latin-1")
    with pytest.raises(lmgen.FormatError, match=r"line \d: .*encoding="):
        read_cfg(io.BytesIO(data))
    assert read_cfg(io.BytesIO(data), encoding="latin-1") == parse_cfg(TEXTS[format])


@pytest.mark.parametrize("format", TEXTS)
def test_a_broken_file_gives_no_partial_grammar(format, tmp_path, monkeypatch):
    path = tmp_path / "mon café"
    for saved in ("gzip", "bzip2", "xz", "UTF-16"):
        path.write_bytes(SAVED_AS[saved](TEXTS[format])[:-5])
        with pytest.raises(lmgen.FormatError, match=r"mon café.*truncated"):
            read_cfg(path)
    with pytest.raises(lmgen.LmgenError, match="is a folder"):
        read_cfg(tmp_path, format=format)
    monkeypatch.setattr("lmgen._base.limits.MAX_LINE_BYTES", 50)
    with pytest.raises(lmgen.LimitError, match="line 1"):
        parse_cfg(" " * 50 + TEXTS[format])


@pytest.mark.parametrize("format", TEXTS)
def test_mutated_files_give_a_grammar_or_an_error(format):
    draw, read = random.Random(0), 0
    for _ in range(400):
        data = bytearray(TEXTS[format].encode())
        for _ in range(draw.randint(1, 3)):
            at = draw.randrange(len(data))
            data[at : at + draw.randrange(3)] = draw.choices(
                b"\n \\|\"'[]()<>{}/*+;=%#-.09e\0\xff", k=draw.randrange(3)
            )
        with contextlib.suppress(lmgen.LmgenError):
            grammar = read_cfg(io.BytesIO(data))
            compile_cfg(approximate(grammar)).accepts("un café")
            read += bool(written(grammar, "grm"))
    assert 0 < read < 400


def test_grm():
    x, y = Nonterminal("X"), Nonterminal("Y")
    rules = [("Z", (x, y), 0.1), ("X", ("a", y), 0.2), ("Y", ("b", x), 0.3), ("Y", ("c",), 0.4)]
    assert parse_cfg(naive.WEIGHTED) == Grammar(rules)
    assert written(parse_cfg(naive.ARITHMETIC), "grm") == naive.ARITHMETIC
    assert parse_cfg('S eps | <eps> | "eps" "S" "|"').rules == (
        ("S", (), 0),
        ("S", (), 0),
        ("S", ("eps", "S", "|"), 0),
    )


def test_numbers_in_grm_are_words_or_costs():
    assert parse_cfg("N D D\nD 1 | 2").words == ("1", "2")
    with pytest.warns(lmgen.LmgenWarning, match="taken as costs; pass weighted=False"):
        assert parse_cfg("D 3 1 | 4 2").rules == (("D", ("1",), 3), ("D", ("2",), 4))
    assert parse_cfg("N 9 1 1", weighted=False).rules == (("N", ("9", "1", "1"), 0),)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("S a\nS", "line 2: .*write eps"),
        ("S a |", "line 1: .*write eps"),
        ("S a\n| b", "line 2: a line must begin"),
        ("S 0.5 a\n\nS b", "line 3: expected a cost.*weighted=False"),
        ("S 0,5 a", "line 1: .*decimal point"),
        ("Y .3 b X .4 c", r"line 1: put \| before .4"),
        ("S -1e999 a", "line 1: .*out of range"),
        ("S 1e39 a", "line 1: .*out of range"),
        ("S 0.5 D\nD 1 | 2", "line 2: the cost '1' has no symbols"),
        ("S a “eps”", "line 1: .*curly"),
        ("S –> a", "line 1: the GRM format has no –>"),
        ("S -> ‘a’", "line 1: '‘' is a curly quote"),
        ("public <a> =\n“new york;", "line 2: '“new' has a curly"),
        ("public <a> = ‘new york;", "line 1: '‘new' has a curly"),
        ('public <a> = to"new york";', "line 1: .*misplaced quote"),
        ("S ::= a", "line 1: the GRM format has no ::="),
        ("# nothing", "holds no rules"),
        (" \n", "is empty"),
        ("S 'a'\nS -> 'b'", "line 1: expected a nonterminal and ->"),
        ("S -> 'a'\nS -> 'b", "line 2: .* is never closed"),
        ("S -> 'a' + 'b'", "line 1: '\\+' is out of place"),
        ("S -> 'a' [1.5]", "line 1: expected a probability"),
        ("S -> NP[NUM=sg]", "line 1: expected a probability"),
        ("S -> 'a' [.5] 'b' [.5]", "line 1: .*two probabilities"),
        ("S -> 'a' [1]\nS -> 'b'", "line 2: some rules have a probability"),
        ("S -> 'a'\n%begin S", "line 2: expected %start"),
        ("\nS -> 'a' | \\", "line 2: the file ends in mid-rule"),
        ("#JSGF V1.0\ngrammar g;", "line 2: expected ; at the end of the header"),
        ("public <a> = x\n<b> = y;", "line 2: expected ; at the end of the rule <a> of line 1"),
        ("public <a> = (x\n| y;", r"line 2: expected \) to close the \( of line 1"),
        ("public <a> = x |\n;", "line 2: expected a word"),
        ("public <a> = x;\n<b> = y\n\n", "line 2: .*the end of the file"),
        ("public <a> = x;\n<a> = y;", "line 2: <a> is already defined"),
        ("public <a> = x;\n/* y", "line 2: '/\\*' is never closed"),
        ("public <a> = /-1/ x;", "line 1: expected a weight"),
        ("public <a> = /0/ x;", "line 1: .*positive"),
        ("<a> = x;", "no public rule"),
        ("import <b.*>;\npublic <a> = x;", "line 1: an import needs a folder"),
        ("import <../b.*>;\npublic <a> = x;", "line 1: expected <grammar.rule>"),
    ],
)
def test_a_syntax_error_names_its_line(text, message):
    with pytest.raises(lmgen.FormatError, match=message):
        parse_cfg(text)


awkward = st.sampled_from(
    [
        "S",
        "a",
        "eps",
        "<eps>",
        "|",
        "1",
        "0.5",
        "inf",
        "#",
        "->",
        "a->b",
        "E'",
        '"q"',
        "=",
        "%start",
        "<r>",
        "x;",
        "grammar",
        "é",
        "“q”",
        "=>",
        "\xa0#JSGF",
        "\\",
    ]
)


@st.composite
def awkward_grammars(draw):
    sides = st.lists(awkward | awkward.map(Nonterminal), max_size=3)
    costs = st.sampled_from(draw(st.sampled_from([[0], [0, 0.25, 30]])))
    rules = draw(st.lists(st.tuples(awkward, sides, costs), min_size=1, max_size=6))
    return Grammar(
        rules,
        start=draw(st.lists(st.sampled_from([rule[0] for rule in rules]) | awkward, min_size=1, max_size=2)),
    )


@pytest.mark.parametrize("format", ["grm", "nltk"])
@given(grammar=awkward_grammars())
def test_what_is_written_reads_back(grammar, format):
    result = parse_cfg(written(grammar, format))
    assert sorted(result.words) == sorted(grammar.words)
    assert naive.language(result, 3) == pytest.approx(naive.language(grammar, 3))


def test_the_name_of_a_file_chooses_its_format(tmp_path):
    grammar = parse_cfg("S a S | b")
    for name, first_line in (("g.cfg", "%start S"), ("g.txt", "S a S")):
        write_cfg(grammar, tmp_path / name)
        assert (tmp_path / name).read_text().splitlines()[0] == first_line
    write_cfg(grammar, tmp_path / "g.pcfg.gz")
    assert read_cfg(tmp_path / "g.pcfg.gz", format="nltk") == grammar
    for bad, name in ((grammar, "g.gram"), (parse_cfg("S -1 a"), "g.cfg"), (parse_cfg("S a'\"b"), "g.cfg")):
        with pytest.raises(lmgen.ArgumentError):
            write_cfg(bad, tmp_path / name)
    assert read_cfg(tmp_path / "g.cfg") == grammar


def _of_nltk(grammar):
    def symbol(item):
        return item if isinstance(item, str) else Nonterminal(item.symbol())

    rules = [
        Rule(
            rule.lhs().symbol(), tuple(map(symbol, rule.rhs())), -math.log(getattr(rule, "prob", lambda: 1)())
        )
        for rule in grammar.productions()
    ]
    return Grammar(rules, start=grammar.start().symbol())


def test_nltk_reads_what_lmgen_reads_and_writes():
    nltk = pytest.importorskip("nltk")
    text = (
        "%start S\nNP/x -> 'the' N^2 [0.99999] | [0.00001]\nS -> NP/x \\\n \"it's\" [1.0]\nN^2 -> '#' [1.0]"
    )
    grammar = parse_cfg(text)
    assert grammar == _of_nltk(nltk.PCFG.fromstring(text))
    assert set(_of_nltk(nltk.PCFG.fromstring(written(grammar, "nltk"))).rules) == set(grammar.rules)
    with pytest.warns(lmgen.LmgenWarning, match="E' as E\\^"):
        text = written(approximate(parse_cfg(naive.ARITHMETIC)), "nltk")
    assert _of_nltk(nltk.CFG.fromstring(text)) == parse_cfg(text)
    with pytest.warns(lmgen.LmgenWarning, match="do not sum to one"):
        written(parse_cfg(naive.WEIGHTED), "nltk")


def test_nltk_comments_and_white_space():
    text = "\xa0S -> '#' A # it's not continued \\\n\u3000\nA -> 'a' \\ # but this is\n | 'b'"
    assert parse_cfg(text) == parse_cfg("S -> '#' A\nA -> 'a' | 'b'")


def test_a_text_and_a_file_are_not_mistaken(tmp_path):
    (tmp_path / "my grammar").write_text("S a\n")
    with pytest.raises(lmgen.ArgumentError, match="use read_cfg"):
        parse_cfg(str(tmp_path / "my grammar"))
    with pytest.raises(lmgen.ArgumentError, match="use parse_cfg"):
        read_cfg("S a\n")


def test_commandtalk_survives_the_grm_format():
    grammar = read_cfg(shared("grammars/commandtalk.cfg.gz"), encoding="latin-1")
    assert (len(grammar.rules), len(lmgen.grammars.diagnose(grammar).undefined)) == (28_851, 24)
    assert parse_cfg(written(grammar, "grm")) == grammar


@pytest.mark.parametrize(
    ("rule", "probabilities"),
    [
        ("/3/ x | /1f/ y | /0/ z", {"x": 3 / 4, "y": 1 / 4, "z": 0}),
        ("x [y | z]", {"x": 1 / 2, "x y": 1 / 4}),
        ("x y*", {"x": 1 / 2, "x y y": 1 / 8, "x y x y": 0}),
        ("(x y)+ {a \\} tag} {b}", {"": 0, "x y": 1 / 2, "x y x y": 1 / 4}),
        ("x <NULL> | y <VOID> | z [<VOID>] <VOID>*", {"x": 1 / 3, "y": 0, "z": 1 / 6}),
        ('"new  york" "a\\"b" "<x>" // comment\n it\'s public', {"new york a\"b <x> it's public": 1}),
        ('x\xa0|\u3000"“y”" #1;; # <b> = z;\n', {"x": 1 / 2, "“y” #1": 1 / 2}),
        ("x [<g.a>]", {"x": 1 / 2, "x x": 1 / 4}),
        ("[x] <a^1>; <a^1> = y", {"x y": 1 / 2, "y": 1 / 2}),
    ],
)
def test_jsgf_probabilities(rule, probabilities):
    compiled = compile_cfg(jsgf(f"public <a> = {rule};"), arc_type="log")
    assert {text: math.exp(-compiled.cost(text)) for text in probabilities} == pytest.approx(probabilities)


def test_jsgf_agrees_with_pocketsphinx(tmp_path):
    pocketsphinx = pytest.importorskip("pocketsphinx")
    path = tmp_path / "g.gram"
    path.write_text(
        "#JSGF V1.0;\ngrammar g;\npublic <s> = (/3/ a | /1/ <t>) [c] b* (a | c)+;\n<t> = b | c a;\n"
    )
    theirs = pocketsphinx.Jsgf(str(path))
    theirs.build_fsg(theirs.get_rule("g.s"), pocketsphinx.LogMath(), 1.0).writefile(str(tmp_path / "g.fsg"))
    lines = [line.split() for line in (tmp_path / "g.fsg").read_text().splitlines()]
    moves = [line[1:] for line in lines if line[0] == "TRANSITION"]
    rules = [
        Rule(source, (*word, Nonterminal(target)), -math.log(float(p))) for source, target, p, *word in moves
    ]
    expected = naive.language(Grammar([*rules, Rule(lines[3][1], ())], start=lines[2][1]), 4)
    compiled = compile_cfg(read_cfg(path))
    for words in all_sentences("abc", 4):
        assert compiled.cost(words) == pytest.approx(expected.get(tuple(words), math.inf), abs=0.01)


def test_a_curly_apostrophe_is_kept_and_reported():
    with pytest.warns(lmgen.LmgenWarning, match="spells 'don’t' with"):
        assert jsgf('public <a> = don’t "l’eau";').words == ("don’t", "l’eau")


def test_every_public_rule_is_a_start_symbol():
    assert jsgf("public <a> = <b>; <b> = x; public <c> = y;").start == ("a", "c")


def test_jsgf_imports(tmp_path):
    (tmp_path / "com").mkdir()
    (tmp_path / "com/numbers.gram").write_text(
        "grammar com.numbers; import <main.unit>;\n"
        "public <n> = <digit> [<unit>]; <digit> = one; public <m> = ten;"
    )
    (tmp_path / "other.jsgf").write_text("grammar other; public <n> = none;")

    def read(text):
        (tmp_path / "main.gram").write_text(f"#JSGF V1.0;\ngrammar main;\n{text} public <unit> = metre;")
        return compile_cfg(read_cfg(tmp_path / "main.gram"))

    compiled = read(
        "import <com.numbers.n>; public <go> = <n> <digit> <numbers.m> <com.numbers.m>; <digit> = two;"
    )
    assert compiled.accepts("one metre two ten ten")
    assert compiled.with_start("com.numbers.digit").sample() == ["one"]
    assert read("public <go> = <com.numbers.n> <other.n>;").accepts("one none")
    for text, message in (
        ("import <com.numbers.*>; import <other.*>; <a> = <n>;", "line 3: <n> is ambiguous"),
        ("import <com.numbers.digit>;", "line 3: .*no public rule <digit>"),
        ("import <lost.*>;", "line 3: cannot find the grammar 'lost'"),
    ):
        with pytest.raises(lmgen.FormatError, match=message):
            read(text)


def test_a_jsgf_header_names_its_encoding():
    text = "#JSGF V1.0 ISO8859-5 ru;\ngrammar g;\npublic <a> = да;"
    for encoding in ("iso8859-5", "utf-8"):
        assert read_cfg(io.BytesIO(text.encode(encoding))).words == ("да",)


def test_deep_nesting_is_refused():
    assert jsgf(f"public <a> = {'(' * 100}x{')' * 100};").words == ("x",)
    with pytest.raises(lmgen.LimitError, match="line 3: the nesting"):
        jsgf(f"public <a> = {'[' * 5000}x;")


def test_rules_under_a_transducers_name_are_reported(tmp_path):
    with pytest.warns(lmgen.LmgenWarning, match="to_transducer"):
        lmgen.grammars.write_cfg(lmgen.grammars.parse_cfg("S a"), tmp_path / "rules.fst")
