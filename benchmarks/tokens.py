"""Time `TokenScorer` beside a loop over kenlm's `BaseScore`, on a model of 1,024 subwords."""

import io
import statistics
import tempfile
import time
import warnings
from pathlib import Path

import kenlm
import numpy as np
import sentencepiece

import lmgen

import harness

STATES, TOKENS = 32, 1024


def seconds(function, batches):
    """Return the processor time of one call. Each batch is new to the cache, as in a search."""
    start = time.process_time()
    for batch in batches:
        function(batch)
    return (time.process_time() - start) / len(batches)


def kenlm_state(peer, pieces):
    state, after = kenlm.State(), kenlm.State()
    peer.BeginSentenceWrite(state)
    for piece in pieces:
        peer.BaseScore(state, piece, after)
        state, after = after, state
    return state


def states_of(scorer, histories):
    states = scorer.start(len(histories))
    for depth in range(max(map(len, histories))):
        going = [place for place, history in enumerate(histories) if len(history) > depth]
        states[going] = scorer.advance(states[going], [histories[place][depth] for place in going])
    return states.reshape(-1, STATES)


def main():
    parser = harness.parser(__doc__)
    parser.add_argument("train", type=Path)
    parser.add_argument("test", type=Path)
    parser.add_argument("--order", type=int, default=5)
    options = parser.parse_args()
    warnings.simplefilter("ignore")

    lines = options.train.read_text(encoding="utf-8").splitlines()
    settings = {"vocab_size": TOKENS, "model_type": "bpe", "minloglevel": 2, "model_writer": io.BytesIO()}
    sentencepiece.SentencePieceTrainer.train(sentence_iterator=iter(lines[::20]), **settings)
    tokenizer = sentencepiece.SentencePieceProcessor(model_proto=settings["model_writer"].getvalue())
    pieces = tokenizer.id_to_piece(list(range(TOKENS)))
    model = lmgen.train(lines, order=options.order, tokenizer=tokenizer)

    random = np.random.default_rng(0)
    sentences = tokenizer.encode(options.test.read_text(encoding="utf-8").splitlines())
    chosen = (sentences[place] for place in random.choice(len(sentences), 300 * STATES))
    histories = [numbers[: random.integers(len(numbers) + 1)] for numbers in chosen]

    with tempfile.TemporaryDirectory() as scratch:
        probing, compact = Path(scratch, "lm.binary"), Path(scratch, "small.lmgen")
        lmgen.save(model, probing)
        lmgen.save(model, compact, bits=8)
        peer, after = kenlm.Model(str(probing)), kenlm.State()
        theirs = [kenlm_state(peer, tokenizer.id_to_piece(numbers)) for numbers in histories[: 20 * STATES]]
        theirs = [theirs[first : first + STATES] for first in range(0, len(theirs), STATES)]

        def loop(states, score=peer.BaseScore):
            return [[score(state, piece, after) for piece in pieces] for state in states]

        print(f"{sum(model.sizes):,} n-grams of order {model.order}; {STATES} states by {TOKENS:,} tokens")
        harness.print_header("Model", "`scores`", "kenlm's loop", "Times as fast", "Largest difference")
        for name, own in [
            ("`BackoffModel`", model),
            ("KenLM's probing file", lmgen.load(probing)),
            ("Compact, 8 bits", lmgen.load(compact)),
        ]:
            scorer = lmgen.TokenScorer(own, pieces)
            ours = states_of(scorer, histories)
            gap = np.delete(scorer.scores(ours[0]) - loop(theirs[0]), tokenizer.bos_id(), axis=1)
            runs = [(seconds(scorer.scores, ours), seconds(loop, theirs)) for _ in range(options.repeats)]
            mine, other = map(statistics.median, zip(*runs, strict=True))
            cells = f"{1e6 * mine:,.0f} µs", f"{1e6 * other:,.0f} µs", f"{other / mine:.0f}"
            harness.print_row(name, *cells, f"{abs(gap).max():.1g}")


if __name__ == "__main__":
    main()
