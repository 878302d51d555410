"""The score of every token for a batch of hypotheses, as a recogniser's beam search wants them."""

from __future__ import annotations

import threading
from typing import Any

import numpy as np

from lmgen._base.arrays import Ints, Longs, Singles
from lmgen._ngrams.fusion.columns import IGNORED, UNUSED, Chosen, TokenList, words_of_tokens
from lmgen._ngrams.fusion.kernels import fill_full, fill_packed
from lmgen._ngrams.language_model import LanguageModel
from lmgen._ngrams.model import BackoffModel
from lmgen._ngrams.numbered_states import NumberedStates
from lmgen._ngrams.packed import PackedModel
from lmgen._text.vocabulary import BOS, EOS, UNK
from lmgen.errors import ArgumentError, ArgumentTypeError, check_type, check_whole


class TokenScorer:
    """A model that scores all of a recogniser's tokens at once, in the recogniser's own numbering.

    States are integers in arrays of any shape, so reorder them with the beams: `states[parents]`. Threads may
    share a scorer. For any model but a `BackoffModel`, it keeps each state that it has returned.

    Args:
        model: A model of any kind, whose words are the tokens or their numbers. A token that it lacks scores
            as its unknown word.
        tokens: A list in which `tokens[i]` is token number i, a dict between tokens and numbers, the number
            of tokens, a file such as `tokens.txt`, or a tokenizer. By default, those of the model's own
            tokenizer, or else its vocabulary.
        end: The tokens that end a sentence, by name or number. The number after the last adds a token. Usual
            names, such as `</s>` and `<|endoftext|>`, need not be given.
        ignore: The tokens that the model does not see: they score 0 and leave a state as it is. Usual names
            for blanks and padding, and a tokenizer's special tokens, need not be given.
        encoding: The encoding of a file of tokens that has no byte-order mark. By default, UTF-8.
    """

    def __init__(
        self,
        model: LanguageModel,
        tokens: TokenList = None,
        *,
        end: Chosen | None = None,
        ignore: Chosen = (),
        encoding: str | None = None,
    ) -> None:
        check_type("model", model, LanguageModel)
        ids = words_of_tokens(model.vocabulary, tokens, end, ignore, encoding)
        self._ids: Ints = ids
        self._stepper, self._lock = model.stepper(), threading.Lock()
        self._state_count, self._ignored = self._stepper.start + 1, np.flatnonzero(ids == IGNORED)
        # The distinct words, and the place among them of each token's. Those of no word get <s>.
        self._words, self._places = np.unique(np.where(ids < 0, BOS, ids), return_inverse=True)
        self._arrays, self._packed = None, None
        if isinstance(model, BackoffModel):
            index, self._state_count = model.index, len(model.backoffs)
            unigrams = model.scores[1 + self._words][self._places]
            trie = index.children, index.words, index.suffixes, model.scores, model.backoffs
            self._arrays = *trie, self._words, *_chains(ids, len(model.vocabulary)), unigrams, self._ignored
        elif isinstance(model, PackedModel):
            self._packed = states = NumberedStates(model.layout)
            self._stepper = self._stepper._replace(start=states.start, advance=states.advance)
            self._unigrams = model.next_scores(model.first_state(False))[self._words].astype(np.float32)

    def __len__(self) -> int:
        return len(self._ids)

    def __repr__(self) -> str:
        return f"<TokenScorer of {len(self):,} tokens>"

    def start(self, count: int = 1) -> Longs:
        """Return `count` states at the start of a sentence."""
        check_whole("count", count, least=0)
        return np.full(count, self._stepper.start, np.int64)

    def scores(self, states: Any) -> Singles:
        """Return the log10 probability of every token in each state, as float32: states by tokens."""
        states = whole_numbers("states", states)
        result, flat = np.empty((states.size, len(self._ids)), np.float32), states.ravel()
        if self._arrays is None or not fill_full(*self._arrays, flat, result):
            np.take(self._of_words(self._checked(flat)), self._places, axis=1, out=result, mode="clip")
            result[:, self._ignored] = 0
        return result.reshape(*states.shape, len(self._ids))

    def _of_words(self, states: Longs) -> Singles:
        """Return the score of each distinct word in each state."""
        scores = np.empty((len(states), len(self._words)), np.float32)
        if self._packed is not None:
            fill_packed(*self._packed.arguments[:2], self._words, self._unigrams, states, scores)
        else:
            for state in np.unique(states).tolist():
                scores[states == state] = self._stepper.next_scores(state)[self._words]
        scores[:, self._words == BOS] = -np.inf
        return scores

    def end_scores(self, states: Any) -> Singles:
        """Return the score of ending the sentence in each state, whether or not a token stands for that."""
        states = self._checked(whole_numbers("states", states))
        scores, _ = self._stepper.advance(states.ravel(), np.full(states.size, EOS, np.int32))
        return scores.astype(np.float32).reshape(states.shape)

    def advance(self, states: Any, numbers: Any) -> Longs:
        """Return each state after the token of that number. A sentence marker leads to `start`."""
        states, numbers = self._checked(whole_numbers("states", states)), whole_numbers("numbers", numbers)
        if numbers.size and numbers.view(np.uint64).max() >= len(self):
            wrong = numbers[(numbers < 0) | (numbers >= len(self))][0]
            raise ArgumentError(f"there is no token number {wrong}; they run from 0 to {len(self) - 1}")
        try:
            states, words = np.broadcast_arrays(states, self._ids[numbers])
        except ValueError:
            raise ArgumentError(
                f"give one number for each state, not shape {numbers.shape} for {states.shape}"
            ) from None
        result = np.where((words == BOS) | (words == EOS), self._stepper.start, states)
        moves = (words > EOS) | (words == UNK) | (words == UNUSED)
        result[moves] = self._stepper.advance(states[moves], np.maximum(words[moves], UNK))[1]
        with self._lock:
            self._state_count = max(self._state_count, int(result.max(initial=0)) + 1)
        return result

    def _checked(self, states: Longs) -> Longs:
        if states.size and states.view(np.uint64).max() >= self._state_count:
            wrong = states[(states < 0) | (states >= self._state_count)][0]
            raise ArgumentError(f"{wrong} is not a state of this scorer; get one from start() or advance()")
        return states


def whole_numbers(name: str, values: Any) -> Longs:
    """Return a list, an array or a tensor of whole numbers as a new array."""
    array = np.asarray(values.cpu() if hasattr(values, "cpu") else values)
    if array.dtype.kind not in "iu" and array.size:
        raise ArgumentTypeError(f"{name} must be whole numbers, not {values!r:.60}")
    return array.astype(np.int64, order="C")


def _chains(ids: Ints, word_count: int) -> tuple[Ints, Ints]:
    """Return one column of each word, and for each column the next with the same word. -1 is none."""
    columns = np.flatnonzero((ids >= 0) & (ids != BOS))
    columns = columns[np.argsort(ids[columns], kind="stable")]
    firsts, nexts = np.full(word_count, -1, np.int32), np.full(len(ids), -1, np.int32)
    repeats = ids[columns[1:]] == ids[columns[:-1]]
    nexts[columns[:-1][repeats]] = columns[1:][repeats]
    distinct, places = np.unique(ids[columns], return_index=True)
    firsts[distinct] = columns[places]
    return firsts, nexts
