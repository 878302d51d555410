"""Each way to a G that does not fit a recipe gives a warning with the remedy."""

import warnings

import pytest

import lmgen

from kaldi_support import make_lang
from made_up import made_lines

TEXT = made_lines("flights.train.txt")[:100]


@pytest.fixture(autouse=True)
def katz(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lmgen.save(model := lmgen.train(TEXT, method="katz"), "lm.arpa")
    make_lang(tmp_path / "lang", model.vocabulary)
    lmgen.lexicon.write(lmgen.lexicon.from_spellings(model), "ours")
    return model


@pytest.mark.parametrize("lang", ["lang", "ours"])
@pytest.mark.parametrize(
    ("arguments", "warning"),
    [
        ("G.fst --backoff exact_disambig --symbols {}/words.txt", "added '#b1', '#b2', '#b3'"),
        ("G.fst --backoff exact_disambig --write-symbols {}/words.txt", "overwritten with other numbers"),
        ("G.fst --symbols {}/words.txt", "does not survive"),
        ("{}/G.fst", "does not survive"),
        ("{}/G.fst --backoff disambig", "another label"),
    ],
)
def test_the_command_says_so(cli, lang, arguments, warning):
    status, _, errors = cli("convert", "lm.arpa", *arguments.format(lang).split())
    assert status == 0 and any(warning in line and "kaldi-lang" in line for line in errors.splitlines())


def test_symbols_in_the_table_still_need_their_loops(katz):
    options = {"backoff": "exact_disambig", "symbols": "lang/words.txt"}
    lmgen.save(katz, "G.fst", write_symbols="lang/words.txt", **options)
    with pytest.warns(lmgen.LmgenWarning, match="has no loops for '#b1'"):
        lmgen.to_fst(katz, **options)


def test_a_copy_of_kaldis_table_is_known(katz):
    table = {word: label for label, word in enumerate(["<eps>", *katz.vocabulary, "#0"])}
    with pytest.warns(lmgen.LmgenWarning, match="does not survive"):
        lmgen.to_fst(katz, symbols=table)


def test_other_calls_that_add_or_renumber(katz):
    table, lexicon = {"<eps>": 0, "to": 1}, lmgen.lexicon.Lexicon([("to", ["t"])])
    for call, warning in [
        (lambda: lmgen.lexicon.to_fst(lexicon, symbols=table), "added '#0'"),
        (lambda: lmgen.counting.to_automaton(lmgen.count(["to"]), symbols=table), "added '<unk>', '<s>'"),
        (lambda: lmgen.lexicon.write(lexicon, "ours"), "phones.txt is overwritten"),
        (lambda: lmgen.to_fst(katz, backoff="failure", symbols=table), "added '<phi>'"),
        (lambda: lmgen.grammars.local_grammar(["to"]).to_fst(symbols=table), "added '<phi>'"),
    ]:
        with pytest.warns(lmgen.LmgenWarning) as caught:
            call()
        assert any(warning in str(one.message) for one in caught)


def test_what_fits_is_quiet(katz):
    lmgen.kaldi.write_lang(katz, "lang", "test")
    with warnings.catch_warnings(action="error"):
        lmgen.save(katz, "lang/G.fst", backoff="disambig", symbols="lang/words.txt")
        lmgen.save(katz, "test/G.fst", backoff="exact_disambig", symbols="test/words.txt")
        for _ in range(2):
            lmgen.save(katz, "G.fst", write_symbols="words.txt")
        lmgen.to_fst(katz, symbols="words.txt")
