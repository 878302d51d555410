"""Every storage of an n-gram model answers as the definition of backoff does."""

import gc
import io
import pickle
import struct
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lmgen
from lmgen._ngrams import numbered_states
from lmgen._text import native
from lmgen._text.streams import reading

from made_up import made
from support import all_sentences, arpa_tables, model_of_table, mutations, zipf_sentences

STORAGES = {
    "full": {"format": "lmgen"},
    "compact": {"format": "lmgen", "bits": 8},
    "probing": {"format": "kenlm"},
}
TEXT = zipf_sentences(400, seed=1)
QUESTIONS = [*TEXT[:20], *zipf_sentences(40, seed=2), "", "never seen"]


def bytes_of(model, **options):
    lmgen.save(model, file := io.BytesIO(), **options)
    return file.getvalue()


def stored(model, storage, **options):
    return lmgen.load(io.BytesIO(bytes_of(model, **STORAGES[storage])), **options)


def naive_score(table, history, word):
    if (*history, word) in table:
        return table[*history, word][0]
    return table.get(history, (0, 0))[1] + naive_score(table, history[1:], word) if history else -100


@pytest.fixture(scope="module")
def full():
    return lmgen.train(TEXT, order=4)


@pytest.mark.parametrize("storage", STORAGES)
@settings(max_examples=15)
@given(table=arpa_tables(zeros=True))
def test_every_query_gives_the_score_that_backoff_defines(storage, table):
    source = model_of_table(table)
    if storage == "probing" and source.scores.max() > 0:
        with pytest.warns(lmgen.LmgenWarning, match="above zero"):
            stored(source, storage)
        return
    model, sentences = stored(source, storage), all_sentences("abx", 3)
    stepper, totals = model.stepper(), []
    for words in sentences:
        tokens, state, number = ("<s>", *words, "</s>"), model.state(), np.array([stepper.start])
        wanted = [naive_score(table, tokens[:end], tokens[end]) for end in range(1, len(tokens))]
        for word, score in zip(tokens[1:], wanted, strict=True):
            assert stepper.next_scores(number[0])[model.vocabulary.id(word)] == pytest.approx(score)
            scores, number = stepper.advance(number, np.array([model.vocabulary.id(word)]))
            got, state = model.step(state, word)
            assert [got, scores[0]] == pytest.approx([score, score])
        for sentence in (words, " ".join(words)):
            assert [word.score for word in model.word_scores(sentence)] == pytest.approx(wanted)
            assert model.score(sentence) == pytest.approx(sum(wanted))
        totals.append(sum(wanted))
    assert model.score_batch(sentences) == pytest.approx(totals)


@pytest.mark.parametrize("storage", STORAGES)
@given(
    text=st.lists(
        st.sampled_from(["w1", "w2", "é", "<s>", "</s>", "<unk>", "x" * 17, *" \t\n\r\0\x1c\xa0\ufeff\ud800"])
    )
)
def test_a_string_is_cut_as_the_general_code_cuts_it(full, storage, text):
    def outcome(call, *arguments, **options):
        try:
            return call(*arguments, **options)
        except lmgen.LmgenError as error:
            return str(error)

    class Unusual(str):
        """Kernels leave a subclass to the general code."""

    model, text = stored(full, storage), "".join(text)
    for call in (model.score, model.word_scores):
        for options in ({}, {"bos": False}, {"bos": False, "eos": False}):
            assert outcome(call, text, **options) == outcome(call, Unusual(text), **options)
    assert model.step(model.state(), text) == model.step(model.state(), Unusual(text))


@pytest.mark.parametrize("storage", STORAGES)
def test_long_texts_are_scored_in_parts(full, storage):
    model, sentences = stored(full, storage), [*TEXT, " ".join(TEXT), "", "", *TEXT]
    wanted = [model.score(sentence.split()) for sentence in sentences]
    assert model.score_batch(sentences) == pytest.approx(wanted)
    assert lmgen.evaluate(model, TEXT).score == pytest.approx(sum(wanted[: len(TEXT)]))


@pytest.mark.parametrize("storage", ["compact", "probing"])
def test_states_merge_as_in_the_full_model(full, storage, monkeypatch):
    monkeypatch.setattr(numbered_states, "_FIRST_ROWS", 2)
    model, words = stored(full, storage), np.random.default_rng(0).zipf(1.5, (6, 300)) % 50 + 3
    pairs = {(model.state(text), full.state(text)) for text in QUESTIONS}
    steppers = model.stepper(), full.stepper()
    states, numbers = [np.full(300, stepper.start) for stepper in steppers], set()
    for column in words:
        scores, states = zip(
            *(it.advance(own, column) for it, own in zip(steppers, states, strict=True)), strict=True
        )
        assert scores[0] == pytest.approx(scores[1], abs=0.02)
        numbers |= set(zip(*states, strict=True))
    for found in (pairs, numbers):
        assert len(found) == len(dict(found)) == len({own for _, own in found}) > 20


@pytest.mark.parametrize("storage", STORAGES)
@pytest.mark.parametrize("state", [None, 1.0, True, -1, 10**30, "", b"abc", b"\xff" * 8, bytes(80)])
def test_a_state_that_is_none_of_the_models_is_refused(full, storage, state):
    with pytest.raises(lmgen.LmgenError, match="state"):
        stored(full, storage).step(state, "w1")
    with pytest.raises(lmgen.ArgumentError, match="state"):
        stored(full, storage).stepper().advance(np.array([0, 10**6]), np.array([3, 3]))


@pytest.mark.parametrize("storage", ["compact", "probing"])
def test_it_pickles_predicts_and_samples(flights, storage):
    model = stored(flights, storage)
    state = model.state("show me")
    copy = pickle.loads(pickle.dumps(model))
    assert copy == model and hash(copy) == hash(model) and model != flights
    assert copy.step(state, "flights") == model.step(state, "flights")
    assert dict(model.predict("show me", top=3)) == pytest.approx(
        dict(flights.predict("show me", top=3)), abs=0.02
    )
    assert np.isfinite(flights.score_batch(model.sample(20, seed=1))).all()
    assert "order 3" in repr(model) and "n-grams" in model._repr_html_()


@pytest.mark.parametrize("storage", STORAGES)
def test_a_character_model_stays_one(storage):
    source = lmgen.train(TEXT[:30], order=5, tokens="characters")
    model = stored(source, storage, **({"tokens": "characters"} if storage == "probing" else {}))
    assert model.score("w1 w22") == pytest.approx(source.score("w1 w22"), abs=0.05)
    assert model.step(model.state(), "w1 ")[0] == pytest.approx(
        source.step(source.state(), "w1 ")[0], abs=0.05
    )


@pytest.mark.parametrize(("bits", "error"), [(4, 0.5), (8, 0.02), (11, 0.003), (16, 0)])
def test_a_compact_model_converts_back_with_rounded_scores(full, bits, error):
    model = lmgen.load(io.BytesIO(data := bytes_of(full, format="lmgen", bits=bits)))
    back = model.to_backoff()
    assert (model.bits, model.sizes) == (bits, full.sizes) and back.index == full.index
    assert np.array_equal(back.index.suffixes, full.index.suffixes)
    assert back.scores == pytest.approx(full.scores, abs=error)
    assert back.backoffs == pytest.approx(full.backoffs, abs=error)
    assert np.array_equal(back.score_batch(QUESTIONS), model.score_batch(QUESTIONS))
    assert bytes_of(model, format="lmgen") == data
    assert lmgen.load(io.BytesIO(bytes_of(model, format="lmgen", bits=32))) == back


def test_only_a_compact_file_needs_the_second_format_version(full):
    plain, compact = (bytes_of(full, **STORAGES[storage]) for storage in ("full", "compact"))
    assert [struct.unpack_from("<I", data, 8)[0] for data in (plain, compact)] == [1, 2]
    assert len(compact) < len(plain) / 2


@pytest.mark.parametrize(
    ("name", "bits", "message"),
    [
        ("a.arpa", 8, "in a .lmgen"),
        ("a.binary", 8, "in a .lmgen"),
        ("a.lmgen", 3, "at least"),
        ("a.lmgen", 17, "to 16"),
    ],
)
def test_bits_that_cannot_be_used_are_refused(full, tmp_path, name, bits, message):
    with pytest.raises(lmgen.ArgumentError, match=message):
        lmgen.save(full, tmp_path / name, bits=bits)
    with pytest.raises(lmgen.ArgumentError, match="n-gram model"):
        lmgen.save(lmgen.count(TEXT[:3]), tmp_path / "a.lmgen", bits=8)


NEED_NGRAMS = {
    "prune": lambda model: lmgen.prune(model, threshold=1e-4).sizes,
    "mix": lambda model: lmgen.mix([model, model], weights=[0.5, 0.5]).sizes,
    "lower_order": lambda model: lmgen.lower_order(model, 2).sizes,
    "graph": lambda model: bytes_of(model, format="fst"),
    "arpa": lambda model: bytes_of(model, format="arpa"),
    "lmgen": lambda model: bytes_of(model, format="lmgen", bits=32),
    "table": lambda model: lmgen.tables.ngrams(model).shape,
}


@pytest.mark.parametrize("call", NEED_NGRAMS.values(), ids=NEED_NGRAMS)
def test_calls_that_list_ngrams_convert_or_say_why_not(full, call):
    compact = stored(full, "compact")
    assert call(compact) == call(compact.to_backoff())
    with pytest.raises(lmgen.ArgumentTypeError, match=r"probing file.*cannot be listed.*ARPA"):
        call(stored(full, "probing"))


@pytest.mark.parametrize("name", ["lm.binary", "lm.lmgen"])
def test_a_loaded_model_survives_its_file(full, tmp_path, name):
    lmgen.save(full, tmp_path / name, **({"bits": 8} if name.endswith("lmgen") else {}))
    model, mapped = (lmgen.load(tmp_path / name, mmap=mmap) for mmap in (None, True))
    wanted = mapped.score_batch(QUESTIONS)
    (tmp_path / name).write_bytes(b"")
    assert np.array_equal(model.score_batch(QUESTIONS), wanted)


def test_the_command_line_converts_between_storages(cli, flights, tmp_path):
    small, binary, back = (tmp_path / name for name in ("small.lmgen", "lm.binary", "back.lmgen"))
    assert cli("train", made("flights.train.txt"), "-o", small, "--bits", 8)[0] == 0
    assert cli("convert", small, binary)[0] == cli("convert", small, back, "--bits", 32)[0] == 0
    assert "8 bits" in cli("info", small)[1] and "3-grams" in cli("info", binary)[1]
    assert len({cli("ppl", model, made("flights.test.txt"))[1] for model in (small, binary, back)}) == 1
    assert lmgen.load(back).index == flights.index
    assert "cannot be listed" in cli("prune", binary, "--size", 100)[2]
    assert "--bits is for" in cli("convert", small, tmp_path / "lm.arpa", "--bits", 8)[2]


def use_or_refuse(data, **options):
    """Put a file that may be damaged through every kind of query. It may only give an error of ours."""
    try:
        model = lmgen.load(io.BytesIO(data), **options)
        scores = model.score_batch(QUESTIONS)
        assert options or not np.isnan(scores).any()
        stepper = model.stepper()
        stepper.next_scores(stepper.start)
        for text in QUESTIONS[:10]:
            model.step(model.state(text), "w1")
        model.to_backoff().score_batch(QUESTIONS)
    except lmgen.LmgenError:
        pass


@pytest.mark.parametrize("options", [{}, {"verify": False}])
@given(data=st.data())
def test_a_damaged_probing_file_never_crashes(options, data):
    use_or_refuse(data.draw(mutations(bytes_of(lmgen.train(TEXT[:3]), format="kenlm"))), **options)


@given(seed=st.integers(0, 1 << 30))
def test_a_compact_file_with_good_checksums_and_bad_contents_never_crashes(full, seed):
    with reading(io.BytesIO(bytes_of(full, **STORAGES["compact"]))) as source:
        record = native.read_record(source, verify=True)
    random = np.random.default_rng(seed)
    array = record.arrays[name := random.choice(list(record.arrays))].copy()
    array.view(np.uint8)[random.integers(array.nbytes, size=5)] = random.integers(256, size=5)
    record = native.Record(record.kind, record.fields, {**record.arrays, name: array}, record.version)
    use_or_refuse(b"".join(map(bytes, native.record_pieces(record))), verify=True)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda data: data[:200], "truncated"),
        (lambda data: data[:-3], "words do not match"),
        (lambda data: data[:60], "is damaged"),
        (lambda data: data.replace(b"version 5", b"version 4"), "version '4'"),
        (lambda data: data.replace(b"format version 5\n", b"incomplete\n\0\0\0\0\0\0"), "did not finish"),
        (lambda data: data[:9000] + bytes(4096) + data[13096:], "malformed"),
        (lambda data: data[:-20000] + b"\xff" * 4096 + data[-15904:], "NaN|malformed"),
    ],
)
def test_damage_is_named(full, change, message):
    with pytest.raises(lmgen.FormatError, match=message):
        lmgen.load(io.BytesIO(change(bytes_of(full, format="kenlm"))))


@pytest.mark.parametrize("storage", STORAGES)
def test_the_kenlm_module_gives_the_models_own_scores(full, tmp_path, storage):
    lmgen.save(full, tmp_path / "lm", **STORAGES[storage])
    model, state, after = lmgen.kenlm.Model(tmp_path / "lm"), lmgen.kenlm.State(), lmgen.kenlm.State()
    for text in QUESTIONS:
        wanted = [word[1:] for word in model.model.word_scores(text)]
        assert list(model.full_scores(text)) == wanted and model.score(text.encode()) == pytest.approx(
            model.model.score(text)
        )
        model.BeginSentenceWrite(state)
        for word, (score, order, oov) in zip([*text.split(), "</s>"], wanted, strict=True):
            assert model.BaseFullScore(state, word, after) == (pytest.approx(score), order, oov)
            assert model.BaseScore(state, word, state) == pytest.approx(score) and state == after
    assert model.score("<s>", bos=False, eos=False) == -99


@pytest.mark.parametrize("storage", STORAGES)
def test_single_calls_leak_nothing(full, storage):
    model, text = stored(full, storage), " ".join(TEXT[:3])
    state = model.state(text)

    def blocks_after(calls):
        for _ in range(calls):
            model.score(text), model.word_scores(text), model.step(state, "w1"), model.score("<s> w1")
        gc.collect()
        return sys.getallocatedblocks(), sys.getrefcount(text)

    before, after = blocks_after(500), blocks_after(5000)
    assert after[0] - before[0] < 1000 and after[1] == before[1]
