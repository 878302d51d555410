import gzip
import io
import mmap
import struct

import numpy as np
import pytest

import lmgen
from lmgen.formats import native, records

from support import PAPER_CORPUS


def stored(value):
    lmgen.save(value, stream := io.BytesIO(), format="lmgen")
    return stream.getvalue()


@pytest.fixture
def model():
    return lmgen.train(PAPER_CORPUS)


def test_a_model_opens_by_memory_map_and_outlives_its_file(atis, tmp_path):
    lmgen.save(atis, path := tmp_path / "lm.lmgen")
    opened = lmgen.load(path)
    base = opened._scores
    while isinstance(base, np.ndarray):
        base = base.base
    assert isinstance(base.obj, mmap.mmap)
    lmgen.save(lmgen.train(["a"]), path)
    assert opened == atis and opened.score("show me flights") == atis.score("show me flights")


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


def test_damage_deep_in_a_large_array_is_noticed(atis):
    data = stored(atis)
    start = data.index(atis._scores[5000:5004].tobytes())
    a, b, c = (data[start + 8 * step : start + 8 * step + 8] for step in (0, 1, 512))
    for broken in (data.replace(a + b, b + a), data.replace(a, c), data.replace(a, bytes(8))):
        with pytest.raises(lmgen.FormatError, match="'scores' fails its checksum"):
            lmgen.load(io.BytesIO(broken))


def test_a_newer_version_is_refused(model):
    data = stored(model)
    with pytest.raises(lmgen.FormatError, match=r"version 99.*upgrade"):
        lmgen.load(io.BytesIO(data[:8] + struct.pack("<I", 99) + data[12:]))


def test_a_file_with_right_checksums_still_cannot_point_outside_itself(model):
    record = records.model_record(model)
    for name in ("index/words", "index/suffixes", "index/children"):
        for place in range(len(record.arrays[name])):
            for value in (-7, 1000):
                array = record.arrays[name].copy()
                array[place] = value
                forged = native.Record(record.kind, record.fields, {**record.arrays, name: array})
                with pytest.raises(lmgen.FormatError, match="damaged"):
                    lmgen.load(io.BytesIO(b"".join(map(bytes, native.record_pieces(forged)))))


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("lm.bin", "cannot tell the format"),
        ("lm.counts", "cannot hold a model"),
        ("none/lm.arpa", "cannot write"),
    ],
)
def test_bad_names_for_saving(model, name, message, tmp_path):
    with pytest.raises(lmgen.LmgenError, match=message):
        lmgen.save(model, tmp_path / name)
    assert not list(tmp_path.iterdir())
