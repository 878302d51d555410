"""A Kaldi lang folder: L, its two tables, and the lists of their disambiguation symbols."""

from __future__ import annotations

import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from lmgen._base.arrays import Array, distinct
from lmgen._base.limits import MAX_LABEL
from lmgen._fst.graph import EPSILON, Graph
from lmgen._fst.labels import unused
from lmgen._fst.numeric_text import text_pieces
from lmgen._fst.openfst import fst_pieces, read_fst
from lmgen._fst.symbols import LEXICON, read_symbols
from lmgen._text.lines import read_chunks, read_lines
from lmgen._text.streams import Piece, reading
from lmgen.errors import FileError, FormatError, LimitError, MissingFileError, quote

_STALE = ("G.", "LG.", "HCLG.", "TLG.")  # how the files of another model begin


def check_lang(folder: Path) -> None:
    """Raise unless a folder has the files of a lang folder."""
    for name in ("words.txt", "phones.txt", LEXICON):
        if not (folder / name).is_file():
            fault = f"it has no {name}" if folder.is_dir() else "it does not exist"
            raise MissingFileError(
                f"{folder} is not a lang folder: {fault}; make one with prepare_lang.sh or lmgen lexicon"
            )


class Lang:
    """A folder as it was read, with the symbols that `passing` has added since.

    Attributes:
        spoken: The label of each word that L pronounces.
        oov: The word in `oov.txt`, if there is one.
    """

    def __init__(self, folder: Path, encoding: str | None) -> None:
        self.folder, self._encoding = folder, encoding
        check_lang(folder)
        self._words, self._phones = (_read_table(folder / f"{n}.txt", encoding) for n in ("words", "phones"))
        with reading(folder / LEXICON) as source:
            self._lexicon = lexicon = read_fst(source, encoding)[0].with_symbols(None, None)
        words = self._names("words.txt", self._words, lexicon.olabels)
        phones = self._names("phones.txt", self._phones, lexicon.ilabels)
        listed = self._listed("phones/disambig.int") or self._listed("disambig.int")
        self._marks = [
            phone
            for phone, label in self._phones.items()
            if (str(label) in listed if listed else phone[0] == "#" and not phone.startswith("#nonterm"))
        ]
        is_loop = np.isin(lexicon.ilabels, [self._phones[mark] for mark in self._marks])
        is_loop &= (lexicon.sources() == lexicon.targets) & (lexicon.olabels != EPSILON)
        pairs = zip(lexicon.olabels[is_loop].tolist(), lexicon.ilabels[is_loop].tolist(), strict=True)
        self._loops = {words[word]: phones[phone] for word, phone in pairs}
        for word, phone in self._loops.items():
            if word.rstrip("_") != phone.rstrip("_"):
                raise self._misfit("words.txt", f"it turns {quote(phone)} into {quote(word)}")
        self._loop_states = np.unique(lexicon.targets[is_loop]) if self._loops else _word_starts(lexicon)
        self._added: list[str] = []
        self._taken = {*words.values(), *phones.values(), *self._phones.keys() - self._marks}
        self.spoken = {word: label for label, word in words.items() if word not in self._loops}
        self.oov = self._listed("oov.txt")[:1]

    def _listed(self, name: str) -> list[str]:
        path = self.folder / name
        return [line.strip() for _, line in read_lines(path, self._encoding)] if path.is_file() else []

    def _names(self, name: str, table: dict[str, int], labels: Array) -> dict[int, str]:
        """Return the symbol of each label on one side of L."""
        names = {label: symbol for symbol, label in table.items()}
        try:
            return {label: names[label] for label in distinct(labels).tolist() if label != EPSILON}
        except KeyError as error:
            raise self._misfit(name, f"it has the label {error}, which the table lacks") from None

    def _misfit(self, name: str, fault: str) -> FormatError:
        return FormatError(
            f"{self.folder / LEXICON} was not made with {self.folder / name}: {fault}; "
            "if a table was overwritten, make the folder again"
        )

    def passing(self, symbol: str) -> int:
        """Return the label in G of a disambiguation symbol, which L passes from now on."""
        name = next((word for word in self._loops if word.rstrip("_") == symbol), None)
        if name is None:
            name = unused(symbol, self._taken)
            for table in (self._words, self._phones):
                if table.setdefault(name, max(table.values()) + 1) > MAX_LABEL:
                    raise LimitError(f"the labels of {self.folder} reach the limit; add {name} to its tables")
            self._loops[name] = name
            self._added.append(name)
            self._marks += [name] * (name not in self._marks)
        return self._words[name]

    def check_replaceable(self, target: Path) -> None:
        """Refuse a folder that has files with the names of ours, unless it is a lang folder."""
        names = sorted({name.partition("/")[0] for name in self._copies()})
        if not (target / LEXICON).exists() and (taken := [n for n in names if (target / n).exists()]):
            raise FileError(
                f"{target} is not a lang folder, and its {taken[0]} would be lost; name another folder"
            )

    def _copies(self) -> dict[str, Path]:
        paths = [path for path in self.folder.iterdir() if not path.name.startswith(_STALE)]
        paths += (self.folder / "phones").rglob("*")
        return {path.relative_to(self.folder).as_posix(): path for path in sorted(paths) if path.is_file()}

    def files(self) -> dict[str, Path | Iterable[Piece]]:
        """Return the files of a copy with the added symbols, but without G or what was built from it."""
        files: dict[str, Path | Iterable[Piece]] = dict(self._copies())
        marks = [str(self._phones[mark]) for mark in self._marks]
        lists: dict[str, Iterable[object]] = {
            "words.txt": (f"{word} {label}" for word, label in self._words.items()),
            "phones.txt": (f"{phone} {label}" for phone, label in self._phones.items()),
            "phones/disambig.txt": self._marks,
            "phones/disambig.int": marks,
            "phones/disambig.csl": [":".join(marks)],
            "phones/wdisambig.txt": self._loops,
            "phones/wdisambig_words.int": (self._words[word] for word in self._loops),
            "phones/wdisambig_phones.int": (self._phones[phone] for phone in self._loops.values()),
        }
        if "disambig.int" in files:
            lists["disambig.int"] = marks
        if "phones/silence.csl" not in files:  # `mkgraph.sh` asks for it
            lists["phones/silence.csl"] = [":".join(map(str, self._silences()))]
        for name, lines in lists.items():
            files[name] = ["".join(f"{line}\n" for line in lines).encode(self._encoding or "utf-8")]
        lexicon = self._with_loops()
        if f"{LEXICON}.txt" in files:
            files[f"{LEXICON}.txt"] = text_pieces(lexicon)
        return files | {LEXICON: fst_pieces(lexicon)}

    def _silences(self) -> list[int]:
        """Return the phones that L can read before its first word."""
        lexicon, marks = self._lexicon, {EPSILON, *(self._phones[mark] for mark in self._marks)}
        is_wordless = (lexicon.sources() == lexicon.start) & (lexicon.olabels == EPSILON)
        return sorted(set(lexicon.ilabels[is_wordless].tolist()) - marks)

    def _with_loops(self) -> Graph:
        """Return L with a loop for each added symbol wherever a word can begin, sorted by output label."""
        pairs = np.array([(self._words[name], self._phones[name]) for name in self._added], np.int32)
        states = np.repeat(self._loop_states, len(pairs))
        words, phones = np.tile(pairs.reshape(-1, 2), (len(self._loop_states), 1)).T
        return self._lexicon.inverse().with_added(states, words, phones, 0, states).inverse()


def _word_starts(lexicon: Graph) -> Array:
    """Return the states to which Kaldi's `fstaddselfloops` gives loops: those that are final or write."""
    return np.union1d(lexicon.sources()[lexicon.olabels != EPSILON], np.flatnonzero(lexicon.finals < np.inf))


def _read_table(path: Path, encoding: str | None) -> dict[str, int]:
    """Read a table in bulk if it is just as Kaldi writes it. Any other goes to the general reader."""
    with reading(path) as source:
        data = b"".join(chunk.data for chunk in read_chunks(source, encoding))
    if re.fullmatch(rb"(?:\S++ \d{1,9}+\n)*+", data):
        fields = data.decode().replace("\n", " ").split(" ")
        table = dict(zip(fields[:-1:2], map(int, fields[1::2]), strict=True))
        if len(set(table.values())) == len(fields) // 2:
            return table
    return read_symbols(path, encoding)
