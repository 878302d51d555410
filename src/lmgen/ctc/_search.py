"""One search through one utterance: running the kernel, answering its questions and giving it room."""

from __future__ import annotations

import math

import numpy as np

from lmgen._base.arrays import Array, Singles, frozen
from lmgen._ngrams.numbered_states import NumberedStates
from lmgen.ctc import _layout as layout
from lmgen.ctc._frames import costs_of
from lmgen.ctc._layout import (
    ANSWERS,
    BRANCHES,
    COST_OF_SCORE,
    EXTENDED,
    MATCHES,
    NONE,
    RECORDS,
    STATES,
    Hotwords,
    Room,
)
from lmgen.ctc._model_kernels import list_foreign
from lmgen.ctc._models import ngrams_of
from lmgen.ctc._network import Space
from lmgen.ctc._record_kernels import collect
from lmgen.ctc._search_kernels import search

_FIRST_SIZES = {EXTENDED: 1 << 9, BRANCHES: 1 << 4, RECORDS: 1 << 14, ANSWERS: 1 << 14, MATCHES: 1 << 18}
_LARGEST_CACHES = {ANSWERS: 1 << 18, MATCHES: 1 << 21}
"""What is known of the model is forgotten when it reaches this size, unless one frame needs more."""

_LIFETIME = 256
"""A model keeps the states that it has numbered, so they are dropped after this many utterances."""

_NO_FRAMES = np.zeros((0, 0), np.float32)


def _arrays(part: int, size: int) -> dict[str, Array]:
    """Return new arrays for one part of a `Room`."""
    if part == EXTENDED:
        extended, beam = np.zeros((2, size), layout.HYPOTHESIS)
        return {"extended": extended, "beam": beam, "slots": np.zeros(4 * size, np.int64)}
    if part == ANSWERS:
        return {"answers": np.zeros(size, layout.ANSWER), "questions": np.empty(size, np.int64)}
    if part == MATCHES:
        return {"matches": np.empty(size, np.int64), "match_costs": np.empty(size)}
    return {Room._fields[part]: np.zeros(size, layout.HYPOTHESIS if part == BRANCHES else layout.RECORD)}


class Search:
    """The state of a search. It may be begun again, and then keeps what it has learnt about the model."""

    def __init__(self, space: Space) -> None:
        self.space, width = space, len(space.plan.columns)
        parts = {name: it for part, size in _FIRST_SIZES.items() for name, it in _arrays(part, size).items()}
        progress = np.zeros(1, layout.PROGRESS)
        self._room = Room(
            **parts, columns=np.empty(width, np.int32), column_costs=np.empty(width), progress=progress
        )
        self._progress = progress[0]
        self._progress["full"] = NONE
        self._utterances = 0

    @property
    def frame(self) -> int:
        """How many frames it has read."""
        return int(self._progress["frame"])

    def begin(self, settings: Array, hotwords: Hotwords, hot_start: int) -> None:
        """Start an utterance."""
        source, progress = self.space.source, self._progress
        if self._utterances % _LIFETIME == 0:
            self._states = None if source.ngrams is None else NumberedStates(source.ngrams.layout)
            self._stepper = None if source.stepper is None else source.stepper()
            self._ngrams = ngrams_of(source.ngrams, self._states)
            self._forget()
        self._utterances += 1
        if progress["epoch"] > 1 << 30:
            self._room.slots[:] = progress["epoch"] = 0
        self._settings, self._hotwords, self._crowded = settings, hotwords, NONE
        progress["frame"], progress["hypotheses"], progress["records"] = 0, 1, 0
        self._room.beam[:1] = 0
        first = self._room.beam[0]
        first["state"] = numbering.start if (numbering := self._stepper or self._states) else 0
        first["node"], first["hot"], first["column"] = self.space.start, hot_start, settings[0]["blank"]
        first["record"] = first["letters"] = first["first"] = NONE

    def read(self, frames: Array) -> None:
        """Go on through some frames."""
        for costs in costs_of(frames, int(self._settings[0]["blank"]), self.frame):
            self._run(costs)

    def result(self) -> tuple[Array, int, bool]:
        """Return the records of the result, the last of them, and whether the model allows it to end here.

        If it does not, they hold the words that the best hypothesis has finished. The search can go on.
        """
        self._run(_NO_FRAMES)
        room, is_whole = self._room, bool(self._progress["extended"])
        last = (room.extended if is_whole else room.beam)[:1].copy()
        out = np.empty(self._progress["records"], layout.RECORD)
        return out[: self._collect(last, out)].copy(), int(last[0]["record"]), is_whole

    def _collect(self, hypotheses: Array, out: Array) -> int:
        records, margin = self._room.records[: self._progress["records"]], self._settings[0]["lattice_margin"]
        return collect(
            records,
            hypotheses,
            margin,
            np.full(len(records), math.inf),
            np.empty(len(records), np.int32),
            out,
        )

    def _run(self, costs: Singles) -> None:
        network, first = self.space.network, self.frame
        while status := search(
            network, self._ngrams, self._hotwords, self._room, self._settings, costs, first
        ):
            if status == layout.ASKS:
                self._answer()
            if self._progress["full"] != NONE:
                self._make_room(int(self._progress["full"]))

    def _answer(self) -> None:
        """Ask a foreign model what the kernel wants to know."""
        assert self._stepper is not None
        answers, slots = self._room.answers, self._room.questions[: self._progress["questions"]]
        self._progress["questions"] = 0
        if self.space.source.is_closed:
            is_listing = answers["question"][slots] == layout.LISTING
            for slot in slots[is_listing].tolist():
                scores = self._stepper.next_scores(int(answers[slot]["state"]) - 1)
                words = np.flatnonzero(scores > -math.inf)
                list_foreign(self.space.network, self._room, slot, frozen(words, np.int32), scores[words])
            slots = slots[~is_listing]
        scores, states = self._stepper.advance(answers["state"][slots] - 1, answers["question"][slots])
        answers["cost"][slots], answers["value"][slots] = COST_OF_SCORE * scores, states

    def _make_room(self, part: int) -> None:
        room, progress = self._room, self._progress
        size, beam = len(room[part]), room.beam[: progress["hypotheses"]]
        is_again, self._crowded, progress["full"] = self._crowded == self.frame, self.frame, NONE
        if part == STATES and self._states:
            self._states.grow()
            self._ngrams = ngrams_of(self.space.source.ngrams, self._states)
            return
        if part == RECORDS:
            progress["records"] = self._collect(beam, room.records)
            if 2 * progress["records"] < size and not is_again:
                return
        if size < _LARGEST_CACHES.get(part, math.inf) or is_again:
            self._room = room._replace(**_arrays(part, 2 * size))
        if part == EXTENDED:
            self._room.beam[: len(beam)] = beam
        elif part == RECORDS:
            self._room.records[:size] = room.records
        elif part != BRANCHES:
            self._forget()

    def _forget(self) -> None:
        self._room.answers["state"] = 0
        self._progress["answers"] = self._progress["questions"] = self._progress["matches"] = 0
