"""From the output of a CTC acoustic model to a transcript.

The search composes the lexicon with the language model as it goes, with the lookahead of Caseiro and Trancoso
(2001), so no graph is built.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from functools import lru_cache, partial
from numbers import Real
from typing import Any, TypedDict, Unpack

from lmgen._base.arrays import Array
from lmgen._base.options import spelled_out
from lmgen._base.parallel import batches, imap
from lmgen._lexicon.columns import Columns, columns_of
from lmgen._lexicon.files import read as read_lexicon
from lmgen._lexicon.pronunciations import Lexicon
from lmgen._ngrams.language_model import LanguageModel
from lmgen._text.streams import File, is_file
from lmgen.ctc._frames import FramesLike, utterance, utterances
from lmgen.ctc._hotwords import Phrases, automaton, weighted
from lmgen.ctc._layout import Hotwords
from lmgen.ctc._letters import is_unspaced
from lmgen.ctc._network import space_of
from lmgen.ctc._search import Search
from lmgen.ctc._transcript import Transcript, Word, transcript_of
from lmgen.ctc._tuning import SPREADS, Texts, best_weights, error_rate, words_of
from lmgen.errors import ArgumentError, ArgumentTypeError, check_amount, check_type, check_whole, option, warn
from lmgen.grammars import Grammar, compile_cfg

__all__ = ["Decoder", "Settings", "Stream", "Transcript", "Word", "word_error_rate"]

_TASK = 1 << 11  # frames


class _Options(TypedDict, total=False):
    """The fields of `Settings`, for type checkers."""

    lm_weight: float
    word_bonus: float
    unknown_bonus: float
    blank_bonus: float
    hotword_weight: float
    beam: int
    margin: float | None
    lattice_margin: float


@dataclass(frozen=True, kw_only=True)
class Settings:
    """A decoder's weights and its pruning. Bonuses and margins are natural logs, as the frames are.

    Attributes:
        lm_weight: Multiplies the language model's costs.
        word_bonus: Is gained by each word; or with a character or subword model, by each of its tokens.
        unknown_bonus: Is gained by each word that is spelled out because the model lacks it.
        blank_bonus: Is gained by each blank frame. Below zero, it makes the decoder drop fewer letters.
        hotword_weight: Is gained by each hotword or phrase that has no weight of its own.
        beam: How many hypotheses are kept after each frame, at most.
        margin: A hypothesis is dropped if it costs this much more than the best. By default it grows with
            `lm_weight` and `beam`, and where not every spelling is allowed, since the best may be a dead end.
        lattice_margin: The same for the paths of the lattice.
    """

    lm_weight: float = 0.55
    word_bonus: float = 0.5
    unknown_bonus: float = 0.0
    blank_bonus: float = 0.0
    hotword_weight: float = 8.0
    beam: int = 100
    margin: float | None = None
    lattice_margin: float = 8.0

    def __post_init__(self) -> None:
        check_amount("lm_weight", self.lm_weight)
        if self.beam != math.inf:
            check_whole("beam", self.beam, least=1)
        for name, value in asdict(self).items():
            if value is None and name == "margin":
                continue
            if not isinstance(value, Real) or isinstance(value, bool):
                raise ArgumentTypeError(f"{name} must be a number, not {value!r:.60}")
            if name == "beam" or name.endswith("margin"):
                if not float(value) > 0:
                    raise ArgumentError(f"{name} must be above 0, not {value}")
            elif not math.isfinite(value):
                raise ArgumentError(f"{name} must be finite, not {value}")


class Decoder:
    """A beam search that turns frames into words. It is immutable: it pickles, and threads may share it.

    Args:
        model: A language model of any kind, a grammar, or None for none.
        tokens: What each column of the frames stands for: a list, a dict from symbol to column, or a file
            such as `vocab.json` or `tokens.txt`.
        lexicon: Pronunciations in those tokens, or a file of them. By default words are spelled.
        unknown: Whether to recognise words that the model lacks. Without a lexicon, any spelling can be one.
        blank: The blank's symbol or column, if it does not have one of the usual names.
        boundary: The token between words, if it is not one of the usual ones, such as `|` or a space.
        encoding: The encoding of `tokens` and `lexicon`, if they are files.
        lm_weight, word_bonus, unknown_bonus, blank_bonus, hotword_weight, beam, margin, lattice_margin:
            See `Settings`.

    Attributes:
        settings: Its weights and its pruning.
    """

    @spelled_out(Settings)
    def __init__(
        self,
        model: LanguageModel | Grammar | None,
        tokens: Columns,
        *,
        lexicon: Lexicon | File | None = None,
        unknown: bool = True,
        blank: str | int | None = None,
        boundary: str | None = None,
        encoding: str | None = None,
        **options: Unpack[_Options],
    ) -> None:
        if isinstance(model, Grammar):
            model = compile_cfg(model)
        if model is not None:
            check_type("model", model, LanguageModel)
        if is_file(lexicon):
            lexicon = read_lexicon(lexicon, encoding=encoding)
        defaults = Settings(word_bonus=0.0) if model is None else Settings()
        self._prepare(model, columns_of(tokens, blank, encoding), lexicon, boundary, unknown)
        self._set(replace(defaults, **options))

    def _prepare(self, *parts: Any) -> None:
        self._parts, self._space = parts, space_of(*parts)
        self._automaton = lru_cache(8)(partial(automaton, hear=self._space.plan.hear))
        self._idle: list[Search] = []

    def _set(self, settings: Settings) -> None:
        self.settings, self._record = settings, self._space.settings.copy()
        dead_ends = 4 if self._space.source.is_closed else 1 if self._space.is_open else 2
        widening = dead_ends * max(settings.beam / Settings.beam, 0.5) ** 0.25
        values = asdict(settings) | {"beam": min(settings.beam, 1 << 62)}
        values["margin"] = settings.margin or (4 + 5 * max(settings.lm_weight, 0.5)) * widening
        for name in values.keys() - {"hotword_weight"}:
            self._record[name] = values[name]

    def __getstate__(self) -> tuple[Any, ...]:
        return self._parts, self.settings

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        self._prepare(*state[0])
        self._set(state[1])

    def __repr__(self) -> str:
        settings = ", ".join(
            f"{name}={value:g}" for name, value in asdict(self.settings).items() if value is not None
        )
        return f"<Decoder of {self._width:,} columns: {settings}>"

    @property
    def _width(self) -> int:
        return len(self._space.plan.columns)

    @spelled_out(Settings)
    def with_settings(self, **options: Unpack[_Options]) -> Decoder:
        """Return a decoder with other settings. It shares all else with this one, so this takes no time."""
        other = object.__new__(type(self))
        vars(other).update(vars(self))
        other._set(replace(self.settings, **options))
        return other

    def decode(self, frames: FramesLike, *, hotwords: Phrases = None) -> Transcript:
        """Return the best transcript of one utterance.

        Args:
            frames: Frames by columns, as a numpy array or a torch tensor of any float type. They may be
                natural-log probabilities, logits or plain probabilities.
            hotwords: Words and phrases to favour, whether or not the model has them: a list, or a dict that
                gives each its own weight.
        """
        return self._decode([("0", utterance(frames, self._width))], self._hotwords(hotwords))[0]

    def decode_batch(
        self, batch: Iterable[FramesLike], lengths: Iterable[int] | None = None, *, hotwords: Phrases = None
    ) -> list[Transcript]:
        """Return the transcript of each utterance, in order. Uses every core.

        Args:
            batch: A list of utterances, a padded array of utterances by frames by columns, or a mapping such
                as a loaded `.npz` file, which is taken in the order of its sorted keys.
            lengths: How many frames of each are not padding.
            hotwords: As in `decode`, for all of them.
        """
        sized = ((named, len(named[1]) + 1) for named in utterances(batch, lengths, self._width))
        decode = partial(self._decode, hotwords=self._hotwords(hotwords))
        return [transcript for part in imap(decode, batches(sized, _TASK)) for transcript in part]

    def stream(self, *, hotwords: Phrases = None) -> Stream:
        """Begin an utterance whose frames come in chunks. The result is that of `decode` on them all."""
        return Stream(self, self._begun(self._hotwords(hotwords)))

    def tuned(
        self,
        batch: Iterable[FramesLike],
        transcripts: Texts,
        lengths: Iterable[int] | None = None,
        *,
        hotwords: Phrases = None,
        encoding: str | None = None,
    ) -> Decoder:
        """Return a decoder whose weights give the fewest word errors on some held-out speech.

        It sets `lm_weight` and the three bonuses, by decoding the speech about a hundred times. A thousand
        words are enough. Where the script has no spaces, it counts wrong characters instead.

        Args:
            batch, lengths, hotwords: As in `decode_batch`.
            transcripts, encoding: What was said, as the references of `word_error_rate`.
        """
        speech, phrases = list(utterances(batch, lengths, self._width)), self._hotwords(hotwords)
        said = words_of(transcripts, encoding, [name for name, _ in speech])
        has_spaces = self._space.plan.has_spaces and not is_unspaced("".join(map("".join, said)))

        def units(words: list[list[str]]) -> Sequence[Sequence[str]]:
            return words if has_spaces else list(map("".join, words))

        def rate(weights: dict[str, Any]) -> float:
            guesses = self.with_settings(**weights)._decode(speech, phrases, is_partial=True)
            return error_rate(references, units(words_of(guesses)))

        references = units(said)
        matters = {"lm_weight": self._parts[0] is not None, "unknown_bonus": self._record[0]["spells_any"]}
        start = {name: getattr(self.settings, name) for name in SPREADS if matters.get(name, True)}
        return self.with_settings(**best_weights(start, rate))

    def _hotwords(self, phrases: Phrases) -> tuple[Hotwords, int]:
        return self._automaton(weighted(phrases, self.settings.hotword_weight))

    def _begun(self, hotwords: tuple[Hotwords, int]) -> Search:
        try:
            search = self._idle.pop()
        except IndexError:
            search = Search(self._space)
        settings = self._record
        if not settings[0]["spells_any"] and len(hotwords[0].labels) == 1:
            settings = settings.copy()
            settings["spells"] = False
        search.begin(settings, *hotwords)
        return search

    def _decode(
        self, batch: Sequence[tuple[str, Array]], hotwords: tuple[Hotwords, int], *, is_partial: bool = False
    ) -> list[Transcript]:
        transcripts = []
        for name, frames in batch:
            search = self._begun(hotwords)
            search.read(frames)
            transcripts.append(self._transcript(search, name, is_partial=is_partial))
            self._idle.append(search)
        return transcripts

    def _transcript(self, search: Search, name: str = "0", *, is_partial: bool = False) -> Transcript:
        records, last, is_whole = search.result()
        if not (is_whole or is_partial) and search.frame:
            warn(
                "no hypothesis ends as the model allows, so the transcript is only the beginning of one; "
                f"a wider {option('margin')} or {option('beam')} may find one"
            )
        return transcript_of(name, self._space, records, last, self.settings.lm_weight)


class Stream:
    """An utterance that is being decoded. `Decoder.stream` begins one."""

    def __init__(self, decoder: Decoder, search: Search) -> None:
        self._decoder, self._search = decoder, search

    def feed(self, frames: FramesLike) -> None:
        """Read the next frames."""
        self._search.read(utterance(frames, self._decoder._width))

    @property
    def text(self) -> str:
        """The best words so far. Later frames may change them."""
        return self._decoder._transcript(self._search, is_partial=True).text

    def result(self) -> Transcript:
        """Return the transcript of all frames so far. More may follow."""
        return self._decoder._transcript(self._search)


def word_error_rate(references: Texts, transcripts: Texts, *, encoding: str | None = None) -> float:
    """Return the substitutions, deletions and insertions of all transcripts, over the number of words said.

    Letter case does not count.

    Args:
        references: What was said: a list of strings, a mapping to them in the order of its sorted keys, or a
            file with one on each line. If the keys or the first words are the transcripts' names, they
            are matched by name.
        transcripts: What was recognised, in any of those forms or as `Transcript`s.
        encoding: The encoding of files.
    """
    if isinstance(transcripts, Iterator) and not is_file(transcripts):
        transcripts = list(transcripts)
    names = [getattr(it, "name", "") for it in transcripts] if isinstance(transcripts, list | tuple) else []
    return error_rate(words_of(references, encoding, names), words_of(transcripts, encoding))
