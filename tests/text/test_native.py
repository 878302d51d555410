import gzip
import io
import mmap
import struct
from contextlib import suppress
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lmgen
from lmgen._ngrams import records
from lmgen._text import native

from support import PAPER_CORPUS


def stored(value):
    lmgen.save(value, stream := io.BytesIO(), format="lmgen")
    return stream.getvalue()


@pytest.fixture
def model():
    return lmgen.train(PAPER_CORPUS)


def test_a_model_opens_by_memory_map_and_outlives_its_file(flights, tmp_path):
    lmgen.save(flights, path := tmp_path / "lm.lmgen")
    opened = lmgen.load(path, mmap=True)
    base = opened.scores
    while isinstance(base, np.ndarray):
        base = base.base
    assert isinstance(base.obj, mmap.mmap)
    lmgen.save(lmgen.train(["a"]), path)
    assert opened == flights and opened.score("show me flights") == flights.score("show me flights")


def test_streams_compression_counts_and_characters(model):
    assert lmgen.load(io.BytesIO(gzip.compress(stored(model)))) == model
    counts = 0.3 * lmgen.count(PAPER_CORPUS, tokens="characters")
    assert lmgen.load_counts(io.BytesIO(stored(counts))) == counts
    with pytest.raises(lmgen.FormatError, match="load_counts"):
        lmgen.load(io.BytesIO(stored(counts)))
    with pytest.raises(lmgen.FormatError, match="open it with load"):
        lmgen.load_counts(io.BytesIO(stored(model)))


def test_every_truncation_and_every_changed_byte_is_noticed(model):
    data = stored(model)
    for place in range(len(data)):
        for broken in (data[:place], data[:place] + bytes([data[place] ^ 4]) + data[place + 1 :]):
            with pytest.raises(lmgen.FormatError):
                lmgen.load(io.BytesIO(broken))


def test_damage_deep_in_a_large_array_is_noticed(flights):
    data = stored(flights)
    start = data.index(flights.scores[5000:5004].tobytes())
    a, b, c = (data[start + 8 * step : start + 8 * step + 8] for step in (0, 1, 512))
    for broken in (data.replace(a + b, b + a), data.replace(a, c), data.replace(a, bytes(8))):
        with pytest.raises(lmgen.FormatError, match="'scores' fails its checksum"):
            lmgen.load(io.BytesIO(broken))


def test_a_newer_version_is_refused(model):
    data = stored(model)
    with pytest.raises(lmgen.FormatError, match=r"version 99.*upgrade"):
        lmgen.load(io.BytesIO(data[:8] + struct.pack("<I", 99) + data[12:]))


def forged(record, name, place, value):
    """Return a file with one value changed, and checksums that agree."""
    array = record.arrays[name].copy()
    array.flat[place] = value
    changed = native.Record(record.kind, record.fields, {**record.arrays, name: array})
    return io.BytesIO(b"".join(map(bytes, native.record_pieces(changed))))


def test_a_file_with_right_checksums_still_cannot_point_outside_itself_or_hold_nan(model):
    record = records.model_record(model)
    wrong = dict.fromkeys(("index/words", "index/suffixes", "index/children"), (-7, 1000))
    for name, values in (wrong | dict.fromkeys(("scores", "backoffs"), (np.nan, np.inf))).items():
        for place, value in product(range(len(record.arrays[name])), values):
            with pytest.raises(lmgen.FormatError, match="damaged"):
                lmgen.load(forged(record, name, place, value))


@settings(max_examples=100)
@given(st.data())
def test_any_arrays_with_right_checksums_give_a_usable_value_or_a_clear_error(model, data):
    counts = records.counts_record(lmgen.count(PAPER_CORPUS))
    record = data.draw(st.sampled_from([records.model_record(model), counts]))
    name = data.draw(st.sampled_from([name for name, array in record.arrays.items() if array.size]))
    file = forged(
        record, name, data.draw(st.integers(0, record.arrays[name].size - 1)), data.draw(st.integers(0, 12))
    )
    with suppress(lmgen.LmgenError):
        read = lmgen.estimate(lmgen.load_counts(file)) if record is counts else lmgen.load(file)
        assert not np.isnan(read.score_batch(["b a", "a zebra"])).any()
        assert lmgen.to_fst(read).verify()


@pytest.mark.parametrize(
    ("content", "toolkit"),
    [
        (b"iARPA\n\n\\data\\\nngram 1=\t1\n\\1-grams:\n0\t</s>\n\\end\\\n", "IRSTLM"),
    ],
)
def test_other_toolkits_own_formats_are_refused_by_name(content, toolkit):
    with pytest.raises(lmgen.FormatError, match=f"{toolkit}'s own format; .* ARPA file"):
        lmgen.load(io.BytesIO(content))


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("lm.model", "cannot tell the format"),
        ("lm.counts", "cannot hold a model"),
        ("none/lm.arpa", "cannot write"),
    ],
)
def test_bad_names_for_saving(model, name, message, tmp_path):
    with pytest.raises(lmgen.LmgenError, match=message):
        lmgen.save(model, tmp_path / name)
    assert not list(tmp_path.iterdir())
