"""What holds for every text format, tried on each of the core readers."""

import errno
import gzip
import io
import os
import subprocess
import sys
import threading

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lmgen
from lmgen._base import limits
from lmgen._text import lines as _text
from lmgen._text import streams as _streams

from support import SAVED_AS, mutations

CORPUS = "the café is open\nthe door is shut\nis the café shut\n"


def text_of(value):
    stream = io.StringIO()
    lmgen.save(value, stream)
    return stream.getvalue()


def with_word_list(file, **options):
    return lmgen.count(CORPUS.splitlines(), vocabulary=file, **options)


def with_symbols(file, **options):
    return lmgen.from_fst(
        lmgen.to_fst(lmgen.train(CORPUS.splitlines()), backoff="disambig", symbols=file, **options)
    )


@pytest.fixture(params=["corpus", "arpa", "counts", "word list", "symbols"])
def kind(request):
    """A reader, and a clean text for it."""
    if request.param == "corpus":
        return lmgen.count, CORPUS
    if request.param == "word list":
        return with_word_list, "the\ncafé\nis\nshut\n"
    if request.param == "symbols":
        return with_symbols, "<eps> 0\nthe 1\ncafé 2\nis 3\nshut 7\n#0 8\n"
    if request.param == "arpa":
        return lmgen.load, text_of(lmgen.train(CORPUS.splitlines()))
    return lmgen.load_counts, text_of(lmgen.count(CORPUS.splitlines()))


@pytest.mark.parametrize("chunk_bytes", [7, 1 << 20])
def test_however_a_file_was_saved_it_reads_the_same(kind, chunk_bytes, tmp_path, monkeypatch):
    read, text = kind
    clean = read(io.StringIO(text))
    monkeypatch.setattr(_text, "CHUNK_BYTES", chunk_bytes)
    for name, save in SAVED_AS.items():
        path = tmp_path / "my café file"
        path.write_bytes(save(text))
        assert read(path) == read(str(path)) == read(io.BytesIO(save(text))) == clean, name


def test_a_pipe(kind, tmp_path):
    read, text = kind
    os.mkfifo(pipe := tmp_path / "pipe")
    writer = threading.Thread(target=pipe.write_bytes, args=[gzip.compress(text.encode())])
    writer.start()
    assert read(pipe) == read(io.StringIO(text))
    writer.join()


def test_other_encodings_are_refused_until_named(kind, tmp_path):
    read, text = kind
    (path := tmp_path / "old.txt").write_bytes(text.encode("latin-1"))
    line = text[: text.index("é")].count("\n") + 1
    with pytest.raises(lmgen.FormatError, match=rf"old.txt, line {line}: .*encoding="):
        read(path)
    with pytest.raises(lmgen.FormatError, match=rf"old.txt, line {line}: .*encoding="):
        read(path, encoding="ascii")
    assert read(path, encoding="latin-1") == read(io.StringIO(text))
    with pytest.raises(lmgen.ArgumentError, match="klingon"):
        read(path, encoding="klingon")


@pytest.mark.parametrize("packing", ["gzip", "bzip2", "xz", "UTF-16"])
def test_a_truncated_file(kind, packing):
    read, text = kind
    with pytest.raises(lmgen.FormatError, match="truncated"):
        read(io.BytesIO(SAVED_AS[packing](text)[:-5]))


def test_an_empty_file_a_folder_and_no_file(kind, tmp_path):
    read, _ = kind
    for content in (b"", b" \n\n", gzip.compress(b"")):
        with pytest.raises(lmgen.FormatError, match="empty"):
            read(io.BytesIO(content))
    with pytest.raises(lmgen.FileError, match="folder"):
        read(tmp_path)
    with pytest.raises(FileNotFoundError, match="nothing") as caught:
        read(tmp_path / "nothing")
    assert isinstance(caught.value, lmgen.LmgenError)


def test_a_line_past_the_limit(kind, monkeypatch):
    read, text = kind
    monkeypatch.setattr(limits, "MAX_LINE_BYTES", 1000)
    with pytest.raises(lmgen.LimitError, match="limit of 1,000 bytes"):
        read(io.StringIO("x" * 1001 + text))


@settings(max_examples=100)
@given(st.data())
def test_any_bytes_give_a_result_or_a_clear_error(kind, data):
    read, text = kind
    try:
        result = read(io.BytesIO(data.draw(mutations(text.encode()))))
        model = result if isinstance(result, lmgen.BackoffModel) else lmgen.estimate(result)
    except lmgen.LmgenError as error:
        assert "\n" not in str(error)
    else:
        assert lmgen.load(io.StringIO(text_of(model))).sizes == model.sizes


def test_a_locale_that_is_not_utf8(tmp_path):
    (corpus := tmp_path / "mes phrases é.txt").write_text(CORPUS, encoding="utf-8")
    environment = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    command = [sys.executable, "-m", "lmgen", "train", corpus]
    written = subprocess.run(command, env=environment, capture_output=True, check=True).stdout
    assert written.decode() == text_of(lmgen.train(corpus))


@pytest.mark.parametrize("name", ["lm.arpa", "lm.arpa.gz", "lm.lmgen", "G.fst"])
@pytest.mark.parametrize("fault", [OSError(errno.ENOSPC, "No space left on device"), KeyboardInterrupt()])
def test_a_failed_write_leaves_the_earlier_file_and_nothing_else(name, fault, tmp_path, monkeypatch):
    def fail(stream, pieces):
        stream.write(next(iter(pieces)))
        raise fault

    (path := tmp_path / name).write_text("earlier")
    monkeypatch.setattr(_streams, "_write_open", fail)
    with pytest.raises(lmgen.FileError if isinstance(fault, OSError) else KeyboardInterrupt):
        lmgen.save(lmgen.train(["a b"]), path)
    assert path.read_text() == "earlier" and list(tmp_path.iterdir()) == [path]


def test_a_disk_that_reports_late_that_it_is_full_leaves_the_earlier_file(tmp_path, monkeypatch):
    def fail(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    (path := tmp_path / "lm.arpa").write_text("earlier")
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(lmgen.FileError, match="No space"):
        lmgen.save(lmgen.train(["a b"]), path)
    assert path.read_text() == "earlier" and list(tmp_path.iterdir()) == [path]


def test_a_text_file_whose_encoding_lacks_a_letter():
    with pytest.raises(lmgen.ArgumentError, match="open as ascii"):
        lmgen.save(lmgen.train(["café"]), io.TextIOWrapper(io.BytesIO(), "ascii"))


def test_writing_keeps_a_link_and_the_permissions(tmp_path):
    (real := tmp_path / "real.arpa").touch(mode=0o600)
    (link := tmp_path / "link.arpa").symlink_to(real)
    lmgen.save(model := lmgen.train(["a b"]), link)
    assert link.is_symlink() and real.stat().st_mode & 0o777 == 0o600
    assert real.read_text() == text_of(model)


@pytest.mark.parametrize("suffix", ["gz", "bz2", "xz"])
def test_compressed_files_are_written_by_name_and_always_alike(suffix, tmp_path, monkeypatch):
    monkeypatch.setattr(_streams, "_MEMBER", 100)
    model, paths = lmgen.train(CORPUS.splitlines()), [tmp_path / f"{name}.arpa.{suffix}" for name in "ab"]
    for path in paths:
        lmgen.save(model, path)
    assert paths[0].read_bytes() == paths[1].read_bytes()
    assert b"\\data\\\nngram" not in paths[0].read_bytes()[:12]
    assert text_of(lmgen.load(paths[0])) == text_of(model)
