"""Fuse an n-gram model into Whisper's beam search, and print word error rates.

The speech is synthetic: eSpeak NG reads the test sentences aloud. The network, openai/whisper-tiny, is
downloaded from Hugging Face. It needs `espeak-ng` on the path, and

    pip install torch transformers scipy
"""

import argparse
import re
import tempfile
import warnings
from pathlib import Path

import torch
import transformers
from transformers.modeling_outputs import BaseModelOutput

import lmgen

from speech import SAMPLE_RATE, chosen_sentences, speak, word_error_rate

NETWORK = "openai/whisper-tiny"
WEIGHTS = (0.25, 0.5, 1.0)


class Recogniser:
    """Whisper, with each sentence spoken and encoded once however often it is decoded."""

    def __init__(self):
        self.processor = transformers.WhisperProcessor.from_pretrained(NETWORK)
        self.network = transformers.WhisperForConditionalGeneration.from_pretrained(NETWORK).eval()
        self.heard = {}

    @torch.no_grad()
    def __call__(self, sentence, processors):
        if sentence not in self.heard:
            with tempfile.TemporaryDirectory() as folder:
                samples = speak(sentence, Path(folder))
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
        return re.findall(r"[\w']+", text.lower())  # so that capitals and punctuation are not errors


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
        return word_error_rate(sentences, [recognise(sentence, processors) for sentence in sentences])

    _, weight = min((error_rate(tuning, weight), weight) for weight in WEIGHTS)
    print(f"{len(test)} synthetic sentences, {sum(len(line.split()) for line in test):,} words")
    print(f"no model: {error_rate(test, 0):.2%}")
    print(f"4-gram model: {error_rate(test, weight):.2%} (weight {weight}, chosen on {len(tuning)} others)")


if __name__ == "__main__":
    main()
