"""Our graphs and ARPA files in decoders that we did not write."""

import io
import wave
from pathlib import Path

import numpy as np
import pytest

import lmgen
from lmgen.lexicon import Lexicon, compose_ctc, from_spellings

import peers
from made_up import made, made_lines
from support import model_cost

TEXT = [
    "show me flights from boston to denver",
    "show me the fares from denver to dallas",
    "i want two tickets to boston",
    "list all flights from dallas to atlanta",
    "what is the cheapest flight to atlanta",
    "i want to fly from atlanta to boston",
]


@pytest.fixture
def kaldi(tmp_path):
    """Make a function that decodes log probabilities through a graph, into words and their graph cost."""
    kaldi_decoder, kaldifst = pytest.importorskip("kaldi_decoder"), pytest.importorskip("kaldifst")

    def recogniser(TLG):
        TLG.write(str(tmp_path / "TLG.fst"))
        graph = kaldifst.StdVectorFst.read(str(tmp_path / "TLG.fst"))

        def decode(frames):
            decoder = kaldi_decoder.FasterDecoder(graph, kaldi_decoder.FasterDecoderOptions(beam=25))
            decoder.decode(kaldi_decoder.DecodableCtc(frames.astype(np.float32)))
            assert decoder.reached_final()
            _, _, labels, weight = kaldifst.get_linear_symbol_sequence(decoder.get_best_path()[1])
            return " ".join(map(TLG.output_symbols().find, labels)), weight.value1

        return decode

    return recogniser


def emissions(phones, columns, rng, doubt=50.0):
    """Hold each phone for a frame or two, with a blank after it; all other columns cost `doubt`."""
    path = [c for phone in phones for c in [columns.index(phone)] * rng.integers(1, 3) + [0]]
    return -doubt * (1 - np.eye(len(columns))[path])


def test_kaldi_lets_the_model_choose_between_homophones_and_mend_a_phone(kaldi):
    model = lmgen.train(TEXT)
    sounds = [(word, list("tu" if word in ("to", "two") else word)) for word in model.vocabulary.words[3:]]
    lexicon = Lexicon(sounds, silence="sil")
    columns = ["<blk>", *lexicon.phones]
    decode, rng = kaldi(compose_ctc(lexicon, model, columns)), np.random.default_rng(0)
    frames = emissions(["sil", *"iwanttuticketstu", "sil", *"bosten"], columns, rng, doubt=5)
    assert decode(frames)[0] == "i want two tickets to boston"


def test_kaldi_finds_the_models_own_cost_only_in_the_exact_graph(kaldi):
    model = lmgen.train(made("flights.train.txt"), method="katz")
    lexicon = from_spellings(model, boundary="|")
    columns, rng = ["<blk>", *lexicon.phones], np.random.default_rng(0)
    sentences = [s for s in made_lines("flights.test.txt")[:40] if all(w in lexicon for w in s.split())]
    errors = {}
    for backoff in ("exact", "epsilon"):
        decode = kaldi(compose_ctc(lexicon, model, columns, backoff=backoff))
        texts, costs = zip(
            *(decode(emissions(s.replace(" ", "|") + "|", columns, rng)) for s in sentences), strict=True
        )
        assert list(texts) == sentences
        errors[backoff] = np.abs(np.array(costs) - [model_cost(model, s) for s in sentences]).max()
    assert errors["exact"] < 1e-3 < errors["epsilon"]


def spoken(sentence):
    """Return eSpeak NG's reading of a sentence, as 16-bit samples at 16 kHz with silence around them."""
    sound = peers.run("espeak-ng", "-v", "en-us", "-s", 140, "--stdout", sentence)
    with wave.open(io.BytesIO(sound)) as file:
        samples, rate = np.frombuffer(file.readframes(1 << 22), np.int16), file.getframerate()
    size = len(samples) * 16_000 // rate
    resampled = np.pad(np.fft.irfft(np.fft.rfft(samples), size) * 0.8 * size / len(samples), 4000)
    return (resampled + np.random.default_rng(0).normal(0, 8, len(resampled))).astype(np.int16).tobytes()


@pytest.mark.peer
def test_pocketsphinx_recognises_speech_with_our_arpa_file(tmp_path):
    pocketsphinx = pytest.importorskip("pocketsphinx")
    model = lmgen.train(TEXT, method="witten_bell")
    lmgen.save(model, tmp_path / "lm.arpa")
    with Path(pocketsphinx.get_model_path("en-us/cmudict-en-us.dict")).open(encoding="utf-8") as file:
        lines = [line for line in file if line.split()[0].partition("(")[0] in model.vocabulary]
    (tmp_path / "words.dict").write_text("".join(lines))
    decoder = pocketsphinx.Decoder(
        lm=str(tmp_path / "lm.arpa"), dict=str(tmp_path / "words.dict"), loglevel="ERROR"
    )
    for sentence in ("show me flights from dallas to boston", "i want two tickets to atlanta"):
        decoder.start_utt()
        decoder.process_raw(spoken(sentence), full_utt=True)
        decoder.end_utt()
        assert decoder.hyp().hypstr == sentence
