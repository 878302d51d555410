import io
import math

import pytest

import lmgen

from support import model_cost, path_cost

TEXT = ["a b", "b c a"]


def test_every_kind_of_corpus(tmp_path):
    paths = [tmp_path / "one.txt", tmp_path / "two.txt"]
    for path, line in zip(paths, TEXT, strict=True):
        path.write_text(line)
    (both := tmp_path / "both.txt").write_text("\n".join(TEXT))
    with both.open() as text, both.open("rb") as binary:
        corpora = [both, str(both), text, binary, paths, iter(TEXT), (line.split() for line in TEXT)]
        assert all(lmgen.count(corpus) == lmgen.count(TEXT) for corpus in corpora)


def test_mistaken_corpora(tmp_path):
    with pytest.raises(lmgen.MissingFileError, match="put a sentence in a list"):
        lmgen.count("show me flights")
    for corpus in (5, b"a b", [b"a b"], [[1.5, 2]], ["a", None]):
        with pytest.raises(lmgen.ArgumentTypeError):
            lmgen.count(corpus)
    for corpus in ([], [""], ["<s> </s>"]):
        with pytest.raises(lmgen.FormatError, match="no words"):
            lmgen.count(corpus)
    (path := tmp_path / "one.txt").write_text("a b")
    with pytest.warns(lmgen.LmgenWarning, match="pathlib.Path"):
        lmgen.count([str(path)])


def test_lines_may_come_wrapped_in_markers():
    assert lmgen.count(["<s> a b </s>", "<s> b c a"]) == lmgen.count(TEXT)
    for line in ("a </s> b", "a <s>", "<s> <s> a", "</s> a"):
        with pytest.raises(lmgen.FormatError, match=r"line 3: a sentence marker"):
            lmgen.count(io.StringIO(f"a\n\n{line}\n"))
        with pytest.raises(lmgen.FormatError, match="a sentence marker"):
            lmgen.train(TEXT).score(line)


def test_unk_in_the_text_is_a_word():
    assert lmgen.count(["a <unk> <unk>"])["a <unk>"] == 1
    assert (
        lmgen.train(["a <unk>"] * 9).predict("a", top=1)[0][1] < lmgen.train(["a <unk>"] * 9).step(0, "a")[0]
    )


def test_only_ascii_white_space_separates_words(tmp_path):
    line = "a\vb\fc\td\u00a0e f\u3000g h\u2028i\x85j\x1ck"
    model = lmgen.train([line])
    assert model.vocabulary.words[3:] == ("a", "b", "c", "d\u00a0e", "f\u3000g", "h\u2028i\x85j\x1ck")
    assert model == lmgen.train(io.BytesIO(line.encode()))
    lmgen.save(model, tmp_path / "lm.arpa")
    assert lmgen.load(tmp_path / "lm.arpa").score(line) == pytest.approx(model.score_batch([line])[0])


@pytest.mark.parametrize("backoff", ["exact", "epsilon", "disambig", "failure"])
def test_words_spelled_as_special_symbols_stay_words(backoff):
    words = ["<eps>", "<phi>", "#0", "\\end\\", "#b1", "#0__"]
    model = lmgen.train([words, words[::-1], ["<phi>", "a"]], order=2)
    fst = lmgen.to_fst(model, backoff=backoff)
    labels = {fst.input_symbols().find(word) for word in words}
    assert len(labels) == 6 and min(labels) > 0
    assert path_cost(fst, words) == pytest.approx(model_cost(model, words), abs=1e-4)
    if backoff != "exact":
        assert lmgen.from_fst(fst).score("a #0 <phi> <eps>") == pytest.approx(model.score("a #0 <phi> <eps>"))
    lmgen.save(model, stream := io.StringIO())
    assert lmgen.load(io.StringIO(stream.getvalue())).vocabulary == model.vocabulary


@pytest.mark.parametrize("name", ["lm.arpa.gz", "lm.lmgen"])
def test_a_model_given_as_a_corpus(name, tmp_path):
    lmgen.save(lmgen.train(TEXT), tmp_path / name)
    with pytest.raises(lmgen.FormatError, match=r"is a model.*load.*mix"):
        lmgen.train(tmp_path / name)


@pytest.mark.parametrize("method", lmgen.backoff.METHODS)
def test_an_unknown_word_in_the_test_text(method):
    result = lmgen.evaluate(lmgen.train(TEXT * 20, method=method), ["a zebra b"])
    assert result.oovs == 1 and result.perplexity < result.perplexity_with_oovs < math.inf
