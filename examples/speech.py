"""What the examples that decode speech share: synthetic speech, and word error rates."""

import re
import subprocess

import numpy as np

SAMPLE_RATE = 16_000


def chosen_sentences(path, count):
    """Return some sentences to tune on, and `count` others to test on. None has "st." or "7" to spell out."""
    lines = path.read_text(encoding="utf-8").splitlines()
    spelled = [line for line in dict.fromkeys(lines) if re.fullmatch(r"[a-z' ]+", line)]
    chosen = np.random.default_rng(0).permutation(spelled).tolist()
    held_out = max(min(count, len(chosen)) // 5, 1)
    return chosen[:held_out], chosen[held_out : held_out + count]


def speak(sentence, folder):
    from scipy.io import wavfile
    from scipy.signal import resample_poly

    path = folder / "speech.wav"
    subprocess.run(["espeak-ng", "-v", "en-us", "-s", "150", "-w", path], input=sentence.encode(), check=True)
    rate, samples = wavfile.read(path)
    return resample_poly(samples / 32768, SAMPLE_RATE, rate)


def word_error_rate(sentences, guesses):
    errors = 0
    for sentence, guess in zip(sentences, guesses, strict=True):
        row = list(range(len(guess) + 1))
        for word in sentence.split():
            above, row = row, [row[0] + 1]
            for place, other in enumerate(guess):
                row.append(min(above[place] + (word != other), above[place + 1] + 1, row[place] + 1))
        errors += row[-1]
    return errors / sum(len(sentence.split()) for sentence in sentences)
