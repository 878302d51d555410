"""How the columns of an acoustic model become the units of a language model."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

from lmgen._base.arrays import Array
from lmgen._lexicon.pronunciations import Entries
from lmgen._ngrams.model import BackoffModel
from lmgen.ctc._layout import BOUNDARY, NONE
from lmgen.ctc._letters import Casing


class Plan(NamedTuple):
    """Columns and units in one alphabet. `_spelling` and `_pronouncing` make plans; `_network` lays them out.

    Attributes:
        columns: The letters of each column.
        entries: The letters of each unit, with its word in the model and its cost.
        hear: Gives the ways to hear a phrase, as letters; none if it cannot be recognised.
        label: Gives the text of the entry at a place, if the units are words.
        casing: Gives the text of a word that is spelled out.
        marks: For each entry or for all, the letter that hotwords hear at its end.
        direct: The model's token for each column, in place of any entries.
        joiner: What stands between words in a text.
        joins: Whether a unit may end with no boundary after it.
        opens_with_boundary: Whether the first word takes the units that begin with one, as in SentencePiece.
        speller: The model of the letters of unknown words, if they can be spelled out.
    """

    columns: Sequence[Sequence[int]]
    entries: Entries
    hear: Callable[[str], list[Sequence[int]]]
    label: Callable[[int], str] | None = None
    casing: Casing = Casing(None, None, False)
    marks: Array | int = BOUNDARY
    direct: Array | None = None
    joiner: str = " "
    joins: bool = False
    opens_with_boundary: bool = False
    speller: BackoffModel | None = None

    @property
    def units_are_words(self) -> bool:
        """Whether each unit is a word of the result. If not, the letters between two boundaries are one."""
        return self.label is not None

    @property
    def has_spaces(self) -> bool:
        """Whether the script tells where words end."""
        return not (isinstance(self.marks, int) and self.marks == NONE)
