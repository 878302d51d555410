"""Fuse an n-gram model into Whisper's beam search, and print word error rates.

The speech is synthetic: eSpeak NG reads the test sentences aloud. The network, openai/whisper-tiny, is
downloaded from Hugging Face. It needs `espeak-ng` on the path, and

    pip install torch transformers scipy
"""

import argparse
import re
import subprocess
import tempfile
import warnings
from pathlib import Path

import numpy as np
import torch
import transformers
from scipy.io import wavfile
from scipy.signal import resample_poly
from transformers.modeling_outputs import BaseModelOutput

import lmgen

NETWORK = "openai/whisper-tiny"
SAMPLE_RATE = 16_000
WEIGHTS = (0.25, 0.5, 1.0)


def chosen_sentences(path, count):
    """Return some sentences to tune on, and `count` others to test on. None has "st." or "7" to spell out."""
    lines = path.read_text(encoding="utf-8").splitlines()
    spelled = [line for line in dict.fromkeys(lines) if re.fullmatch(r"[a-z' ]+", line)]
    chosen = np.random.default_rng(0).permutation(spelled).tolist()
    held_out = max(min(count, len(chosen)) // 5, 1)
    return chosen[:held_out], chosen[held_out : held_out + count]


def speak(sentence):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "speech.wav")
        subprocess.run(
            ["espeak-ng", "-v", "en-us", "-s", "150", "-w", path], input=sentence.encode(), check=True
        )
        rate, samples = wavfile.read(path)
    return resample_poly(samples / 32768, SAMPLE_RATE, rate)


class Recogniser:
    """Whisper, with each sentence spoken and encoded once however often it is decoded."""

    def __init__(self):
        self.processor = transformers.WhisperProcessor.from_pretrained(NETWORK)
        self.network = transformers.WhisperForConditionalGeneration.from_pretrained(NETWORK).eval()
        self.heard = {}

    @torch.no_grad()
    def __call__(self, sentence, processors):
        if sentence not in self.heard:
            samples = speak(sentence)
            features = self.processor(samples, sampling_rate=SAMPLE_RATE, return_tensors="pt").input_features
            self.heard[sentence] = self.network.get_encoder()(features).last_hidden_state
        numbers = self.network.generate(
            encoder_outputs=BaseModelOutput(self.heard[sentence]),
            logits_processor=transformers.LogitsProcessorList(processors),
            language="en",
            num_beams=4,
            max_new_tokens=40,
        )
        text = self.processor.tokenizer.decode(numbers[0], skip_special_tokens=True)
        return " ".join(re.findall(r"[\w']+", text.lower()))  # capitals and punctuation are no errors


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("train", type=Path, help="lower-case text for the language model")
    parser.add_argument("test", type=Path, help="lower-case sentences to speak")
    parser.add_argument("--sentences", type=int, default=50, help="how many to test on (default: 50)")
    options = parser.parse_args()
    warnings.simplefilter("ignore", lmgen.LmgenWarning)
    transformers.logging.set_verbosity_error()
    tuning, test = chosen_sentences(options.test, options.sentences)
    recognise = Recogniser()

    # Whisper writes a space before the first word too, so the model's tokenizer must add one.
    tokenizer = transformers.AutoTokenizer.from_pretrained(NETWORK, add_prefix_space=True)
    model = lmgen.train(options.train, order=4, tokenizer=tokenizer)
    scorer = lmgen.TokenScorer(model, tokenizer)

    def error_rate(sentences, weight):
        processors = [lmgen.LogitsProcessor(scorer, lm_weight=weight)] if weight else []
        return lmgen.ctc.word_error_rate(
            sentences, [recognise(sentence, processors) for sentence in sentences]
        )

    _, weight = min((error_rate(tuning, weight), weight) for weight in WEIGHTS)
    print(f"{len(test)} synthetic sentences, {sum(len(line.split()) for line in test):,} words")
    print(f"no model: {error_rate(test, 0):.2%}")
    print(f"4-gram model: {error_rate(test, weight):.2%} (weight {weight}, chosen on {len(tuning)} others)")


if __name__ == "__main__":
    main()
