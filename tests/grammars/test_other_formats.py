"""SRGS, Sphinx's FSG and Julius; and the syntaxes that are refused."""

import io
import math

import pytest

import lmgen
from lmgen.grammars import compile_cfg, parse_cfg, read_cfg

import peers
from support import SAVED_AS

ABNF = """#ABNF 1.0 UTF-8;
language en-US; mode voice;
root $call;
tag-format <semantics/1.0>;
meta "author" is "A; B";
{var x};
/** @example call ann */
private $name = /3/ ann {out = 1;} | /1/ "são paulo"!pt-BR | $VOID;
public $call = {!{ } }!} [please] call $<#name> (now)<0-2 /0.25/> () $NULL | dial $digit<2->; // the end
$digit = one;
"""
XML = """<?xml version="1.0" encoding="UTF-8"?>
<!-- calls -->
<!DOCTYPE grammar PUBLIC "-//W3C//DTD GRAMMAR 1.0//EN" "grammar.dtd">
<grammar xmlns="http://www.w3.org/2001/06/grammar" root="call" version="1.0">
  <meta name="author" content="A"/>
  <rule id="name"><one-of>
    <item weight="3">ann <tag>out = 1;</tag></item>
    <item><token>s&#227;o paulo</token></item>
    <item><ruleref special="VOID"/></item>
  </one-of></rule>
  <rule id="call" scope="public"><example>call ann</example><one-of>
    <item><item repeat="0-1">please</item> call <ruleref uri="#name"/>
      <item repeat="0-2" repeat-prob=".25">now</item><item/></item>
    <item>dial <item repeat="2-"><ruleref uri="#digit"/></item></item>
  </one-of></rule>
  <rule id="digit">one</rule>
</grammar>
"""
SRGS = {
    "call ann": 0.25 * 0.6 * 0.75,
    "please call são paulo now now": 0.25 * 0.2 * 0.25**2,
    "call ann now now now": 0,
    "dial one": 0,
    "dial one one one": 0.5 * 0.25,
}
FSG = """# calls
FSG_BEGIN <calls.call>
NUM_STATES 3
START_STATE 0
FINAL_STATE 2
TRANSITION 0 1 1.0 call
T 1 2 0.75 ann
T 1 2 2.5e-1
FSG_END
"""
FILES = {"abnf": (ABNF, SRGS), "grxml": (XML, SRGS), "fsg": (FSG, {"call ann": 0.75, "call": 0.25, "ann": 0})}


def probabilities(grammar, sentences):
    compiled = compile_cfg(grammar, arc_type="log")
    return {sentence: math.exp(-compiled.cost(sentence)) for sentence in sentences}


@pytest.mark.parametrize("format", FILES)
def test_each_is_known_and_read_however_it_is_saved(format):
    text, expected = FILES[format]
    assert probabilities(grammar := parse_cfg(text), expected) == pytest.approx(expected)
    assert all(read_cfg(io.BytesIO(saved(text))) == grammar for saved in SAVED_AS.values())
    assert read_cfg(io.BytesIO(text.replace("UTF-8", "ISO-8859-1").encode("latin-1"))) == grammar
    with pytest.raises(lmgen.FormatError, match="cfg-compile"):
        lmgen.load(io.StringIO(text))


@pytest.mark.parametrize(
    "text",
    [
        "#ABNF 1.0;\n$a = go | stop;",
        "$a = go | stop;",
        '<grammar><rule id="a"><one-of><item>go</item><item>stop</item></one-of></rule></grammar>',
    ],
)
def test_srgs_without_a_root_starts_at_its_first_rule(text):
    assert probabilities(parse_cfg(text), ["go", "stop"]) == pytest.approx({"go": 0.5, "stop": 0.5})


def test_garbage_and_other_files_can_be_filled_in():
    with pytest.warns(lmgen.LmgenWarning, match="'GARBAGE', 'cities.grxml#city'"):
        compiled = compile_cfg(parse_cfg("#ABNF 1.0;\n$a = $GARBAGE to $<cities.grxml#city>~<text/xml>;"))
    assert (
        compiled.replace("GARBAGE", ["", "uh"]).replace("cities.grxml#city", ["oslo"]).accepts("uh to oslo")
    )


def test_julius(tmp_path):
    (tmp_path / "fruit.grammar").write_text("# fruit\nS : NS_B LIST NS_E\nLIST: FRUIT\nLIST : LIST FRUIT\n")
    with pytest.raises(lmgen.FormatError, match=r"Julius grammar; .*\.voca"):
        read_cfg(tmp_path / "fruit.grammar")
    (tmp_path / "fruit.voca").write_text(
        "% NS_B\n<s> sil\n\n%NS_E\n</s> sil\n% FRUIT\nfig f ih g\nfig f iy g\nyam y ae m\n"
    )
    expected = {"fig": 1, "yam fig": 1, "": 0}
    assert probabilities(read_cfg(tmp_path / "fruit.grammar"), expected) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("#ABNF 1.0;\n$a = go<2-1>;", "line 2: expected a repeat"),
        ("#ABNF 1.0;\n$a = go<99999>;", "line 2: the repeat is past the limit"),
        ("#ABNF 1.0;\nmode dtmf;\n$a = 1 *;", "line 3: put double quotes"),
        ("#ABNF 1.0;\nmode voice\n$a = go;", "line 3: expected ; at the end of 'mode'"),
        ("#ABNF 1.0;\n", "holds no rules"),
        (XML[:-30], "not well-formed XML"),
        (XML.replace("one-of>", "oneof>"), "line 6: SRGS has no <oneof>"),
        (XML.replace('<item weight="3">', "bob <item>"), "line 7: 'bob' must be within an <item>"),
        (FSG[:-8], "no FSG_END"),
        (FSG.replace("T 1 2 0.75", "T 1 3 0.75"), "line 7: a transition needs states"),
        (FSG.replace("0.75 ann", "ann"), "line 7: expected a line such as"),
        ('<GRAMMAR LANGID="409">\n<RULE NAME="a"><P>go</P></RULE>\n</GRAMMAR>', "XML that is not SRGS"),
        ('["call ann", "[unk]"]', "JSON"),
        ("% NS_B\n<s> sil\n", r"Julius's \.voca"),
        ("0 1 1 0 0\n1 -1 -1 1 0\n", r"Julius's compiled \.dfa"),
        ('start: "go" name\n  | "stop"\nname: "ann"', "EBNF"),
        ('call = "go" , name ;\nname = "ann" ;', "EBNF"),
    ],
)
def test_what_is_wrong_is_named(text, message):
    with pytest.raises(lmgen.LmgenError, match=message):
        parse_cfg(text)


@pytest.mark.parametrize(
    ("choice", "words"),
    [("北京｜上海", ["北京｜上海"]), ("（a）", ["（a）"]), ("“new york” | ‘oslo’", ["new", "york", "oslo"])],
)
def test_an_input_methods_punctuation_in_jsgf_is_reported(choice, words):
    with pytest.warns(lmgen.LmgenWarning, match="full-width|curly quotes"):
        assert list(parse_cfg(f"#JSGF V1.0;\npublic <a> = {choice};").words) == words


@pytest.mark.peer
def test_the_fsg_that_pocketsphinx_makes_of_a_jsgf_file(tmp_path):
    sphinx = peers.module("pocketsphinx")
    text = "#JSGF V1.0;\ngrammar g;\npublic <a> = (/3/ call | /1/ dial) (ann | bob smith);\n"
    (tmp_path / "g.gram").write_text(text)
    jsgf = sphinx.Jsgf(str(tmp_path / "g.gram"))
    jsgf.build_fsg(jsgf.get_rule("g.a"), sphinx.LogMath(), 1.0).writefile(str(tmp_path / "g.fsg"))
    theirs, ours = compile_cfg(read_cfg(tmp_path / "g.fsg")), compile_cfg(parse_cfg(text))
    sentences = ["call ann", "dial bob smith", "call bob"]
    assert theirs.score_batch(sentences) == pytest.approx(ours.score_batch(sentences), abs=1e-3)
