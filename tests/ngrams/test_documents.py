import io
import json

import numpy as np
import pytest

import lmgen
from lmgen.cli import main

from made_up import made

DOCUMENTS = ["show me flights\n\nshow me fares", "", "xq zzk vrr", "show me"]


def test_each_record_has_its_perplexity_with_unknown_words(flights):
    expected = [
        lmgen.evaluate(flights, text.split("\n")).perplexity_with_oovs if text else np.nan
        for text in DOCUMENTS
    ]
    records = [{"text": text} for text in DOCUMENTS]
    for corpus in (DOCUMENTS, records, io.StringIO("\n".join(map(json.dumps, records)))):
        assert lmgen.perplexities(flights, corpus) == pytest.approx(expected, nan_ok=True)
    assert expected[2] > 10 * expected[0]


@pytest.mark.filterwarnings("error::lmgen.LmgenWarning")
def test_a_common_unknown_word_would_favour_gibberish(flights):
    lmgen.perplexities(flights, DOCUMENTS)
    capped = lmgen.train(made("flights.train.txt"), max_words=20, method="witten_bell")
    with pytest.warns(lmgen.LmgenWarning, match="oov_score="):
        lmgen.perplexities(capped, DOCUMENTS)
    end = capped.word_scores("xq zzk vrr")[-1].score
    assert lmgen.perplexities(capped, DOCUMENTS, oov_score=-8)[2] == pytest.approx(10 ** ((24 - end) / 4))


def test_score_adds_a_field(flights, tmp_path, capsys):
    def score(text, *flags):
        (tmp_path / "in").write_text(text)
        main(["score", str(tmp_path / "lm.lmgen"), str(tmp_path / "in"), *flags])
        return capsys.readouterr()

    lmgen.save(flights, tmp_path / "lm.lmgen")
    lines = [f'{{"id":1.10,"text":{json.dumps(text)}}}' for text in DOCUMENTS]
    written = score("\n\n".join(lines), "--json").out
    assert all(new.startswith(old[:-1]) for old, new in zip(lines, written.splitlines(), strict=True))
    expected = [None if np.isnan(value) else value for value in lmgen.perplexities(flights, DOCUMENTS)]
    assert [json.loads(line)["perplexity"] for line in written.splitlines()] == expected
    assert "--field" in score(written, "--json").err
    assert json.loads(score("id,text\n7,show me", "--field", "p").out) == {
        "id": "7",
        "text": "show me",
        "p": expected[3],
    }
    assert json.loads(score("show me", "--json").out) == {"text": "show me", "perplexity": expected[3]}
    assert float(score("show me", "--perplexity").out) == pytest.approx(expected[3])
    total = flights.score("show me flights") + flights.score("show me fares")
    assert float(score(lines[0]).out) == pytest.approx(total, abs=1e-5)
