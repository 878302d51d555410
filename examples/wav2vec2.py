"""Decode speech with wav2vec 2.0 and a TLG graph, and print word error rates.

The speech is synthetic: eSpeak NG reads the test sentences aloud. The acoustic model,
facebook/wav2vec2-base-960h, is downloaded from Hugging Face. It needs `espeak-ng` on the path, and

    pip install torch transformers scipy kaldi-decoder kaldifst
"""

import argparse
import hashlib
import tempfile
import warnings
from functools import cache
from pathlib import Path

import kaldi_decoder
import kaldifst
import numpy as np

import lmgen

from speech import SAMPLE_RATE, chosen_sentences, speak, word_error_rate

ACOUSTIC_MODEL = "facebook/wav2vec2-base-960h"
SCALES = (0.25, 0.5, 1.0)


@cache
def processor():
    from transformers import Wav2Vec2Processor

    return Wav2Vec2Processor.from_pretrained(ACOUSTIC_MODEL)


@cache
def network():
    from transformers import Wav2Vec2ForCTC

    return Wav2Vec2ForCTC.from_pretrained(ACOUSTIC_MODEL).eval().requires_grad_(False)


def emissions(sentence, folder):
    """Return the log probability of each column in each frame, computed once and kept in `folder`."""
    path = folder / f"{hashlib.sha256(sentence.encode()).hexdigest()[:16]}.npy"
    if not path.exists():
        inputs = processor()(speak(sentence, folder), sampling_rate=SAMPLE_RATE, return_tensors="pt")
        np.save(path, network()(inputs.input_values).logits[0].log_softmax(-1).numpy())
    return np.load(path)


class Recogniser:
    """Kaldi's beam search through one graph."""

    def __init__(self, graph, folder):
        self.words = graph.output_symbols().copy()
        graph.write(str(folder / "TLG.fst"))
        self.graph = kaldifst.StdVectorFst.read(str(folder / "TLG.fst"))

    def __call__(self, frames):
        options = kaldi_decoder.FasterDecoderOptions(beam=20, max_active=2000)
        decoder = kaldi_decoder.FasterDecoder(self.graph, options)
        decoder.decode(kaldi_decoder.DecodableCtc(frames))
        _, _, labels, _ = kaldifst.get_linear_symbol_sequence(decoder.get_best_path()[1])
        return [self.words.find(label) for label in labels]


def error_rate(recognise, scale, sentences, folder):
    guesses = [recognise(scale * emissions(sentence, folder)) for sentence in sentences]
    return word_error_rate(sentences, guesses)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("train", type=Path, help="lower-case text for the language model")
    parser.add_argument("test", type=Path, help="lower-case sentences to speak")
    parser.add_argument("--sentences", type=int, default=150, help="how many to test on (default: 150)")
    parser.add_argument("--cache", type=Path, help="a folder that keeps the acoustic model's output")
    options = parser.parse_args()
    warnings.simplefilter("ignore", lmgen.LmgenWarning)

    tuning, test = chosen_sentences(options.test, options.sentences)

    with tempfile.TemporaryDirectory() as scratch:
        folder = options.cache or Path(scratch)
        folder.mkdir(parents=True, exist_ok=True)
        tokenizer = processor().tokenizer
        print(f"{len(test)} synthetic sentences, {sum(len(line.split()) for line in test):,} words")
        greedy = [tokenizer.decode(emissions(line, folder).argmax(axis=1)).lower().split() for line in test]
        print(f"no model: {word_error_rate(test, greedy):.2%}")

        for method in ("katz", "kneser_ney"):
            model = lmgen.train(options.train, order=3, method=method)
            lexicon = lmgen.lexicon.from_spellings(model, spell=str.upper, boundary="|")
            for backoff in ("epsilon", "exact"):
                graph = lmgen.lexicon.compose_ctc(lexicon, model, tokenizer.get_vocab(), backoff=backoff)
                recognise = Recogniser(graph, folder)
                _, scale = min((error_rate(recognise, scale, tuning, folder), scale) for scale in SCALES)
                rate = error_rate(recognise, scale, test, folder)
                print(f"{method}, {backoff} graph: {rate:.2%} (acoustic scale {scale})")


if __name__ == "__main__":
    main()
