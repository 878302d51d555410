"""Transcribe sound files with wav2vec 2.0 and a language model.

    python examples/wav2vec2.py lm.arpa speech.wav ...

It downloads facebook/wav2vec2-base-960h, and needs `pip install torch transformers scipy`.
"""

import sys

from scipy.io import wavfile
from scipy.signal import resample_poly
from transformers import AutoModelForCTC, AutoProcessor

import lmgen

processor = AutoProcessor.from_pretrained("facebook/wav2vec2-base-960h")
network = AutoModelForCTC.from_pretrained("facebook/wav2vec2-base-960h").requires_grad_(False)
decoder = lmgen.ctc.Decoder(lmgen.load(sys.argv[1]), processor.tokenizer.get_vocab())

for name in sys.argv[2:]:
    rate, samples = wavfile.read(name)
    mono = resample_poly(samples.reshape(len(samples), -1).mean(axis=1), 16_000, rate)
    logits = network(**processor(mono, sampling_rate=16_000, return_tensors="pt")).logits
    print(name, decoder.decode(logits).text, sep="\t")
