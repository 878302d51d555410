"""TLG in sherpa-onnx, behind an acoustic model that gives fixed frames whatever it hears."""

import subprocess
import sys

import numpy as np
import pytest

import lmgen
from lmgen.lexicon import Lexicon, compose_ctc

import peers

TEXT = ["i want two tickets to boston", "i want to fly to dallas", "two to dallas", "fly to boston"]

# It runs apart, since it has its own copy of OpenFst.
RECOGNISE = """
import sys, numpy, sherpa_onnx
for graph in sys.argv[1:]:
    recogniser = sherpa_onnx.OfflineRecognizer.from_zipformer_ctc("am.onnx", "tokens.txt", ctc_graph=graph)
    stream = recogniser.create_stream()
    stream.accept_waveform(16000, numpy.zeros(16000, "float32"))
    recogniser.decode_stream(stream)
    print("".join(stream.result.tokens), *stream.result.words)
"""


def write_acoustic_model(frames, path):
    onnx = peers.module("onnx")
    make, types = onnx.helper, onnx.TensorProto
    outputs = {"log_probs": frames[None].astype(np.float32), "lengths": np.array([len(frames)])}
    graph = make.make_graph(
        [
            make.make_node("Constant", [], [name], value=onnx.numpy_helper.from_array(it))
            for name, it in outputs.items()
        ],
        "fixed",
        [
            make.make_tensor_value_info("x", types.FLOAT, ["N", "T", 80]),
            make.make_tensor_value_info("n", types.INT64, ["N"]),
        ],
        [
            make.make_tensor_value_info(name, make.np_dtype_to_tensor_dtype(it.dtype), it.shape)
            for name, it in outputs.items()
        ],
    )
    onnx.save(make.make_model(graph, ir_version=8, opset_imports=[make.make_opsetid("", 13)]), path)


@pytest.mark.peer
def test_sherpa_onnx_gives_the_tokens_and_every_word(cli, tmp_path):
    model = lmgen.train(TEXT * 3, method="katz")
    said = {word: " ".join("tu" if word in ("to", "two") else word) for word in model.vocabulary.words[3:]}
    lexicon = Lexicon(said.items())
    columns, sentence = ["<blk>", *lexicon.phones], "two tickets to dallas to fly to boston"
    (tmp_path / "tokens.txt").write_text("".join(f"{token} {at}\n" for at, token in enumerate(columns)))
    (tmp_path / "lexicon.txt").write_text("".join(f"{word} {phones}\n" for word, phones in said.items()))
    phones = " ".join(map(said.get, sentence.split())).split()
    path = [column for phone in phones for column in [columns.index(phone)] * 2 + [0]]
    write_acoustic_model(-12 * (1 - np.eye(len(columns))[path]), tmp_path / "am.onnx")

    TLG = compose_ctc(lexicon, model, tmp_path / "tokens.txt")
    TLG.write(str(tmp_path / "python.fst"))
    lmgen.save(model, tmp_path / "lm.arpa")
    options = (
        "--lexicon",
        tmp_path / "lexicon.txt",
        "--ctc",
        tmp_path / "tokens.txt",
        "--backoff",
        "exact_disambig",
    )
    assert cli("graph", tmp_path / "lm.arpa", *options, "-o", tmp_path / "command.fst")[0] == 0
    command = [sys.executable, "-c", RECOGNISE, "python.fst", "command.fst"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    words = [str(TLG.output_symbols().find(word)) for word in sentence.split()]
    assert [line.split() for line in done.stdout.splitlines()] == [["".join(phones), *words]] * 2
