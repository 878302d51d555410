import tempfile

import pytest

import lmgen
from lmgen._fst import openfst


@pytest.mark.parametrize("arc_type", openfst.ARC_TYPES)
@pytest.mark.parametrize("folder", ["", "missing"])
def test_a_large_graph_arrives_the_same_with_or_without_a_temporary_file(
    arc_type, folder, tmp_path, monkeypatch
):
    model = lmgen.train(["a b c", "c é a"])
    expected = lmgen.to_fst(model, backoff="disambig", arc_type=arc_type)
    monkeypatch.setattr(openfst, "_BLOCK", 3)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / folder))
    fst = lmgen.to_fst(model, backoff="disambig", arc_type=arc_type)
    assert fst.write_to_string() == expected.write_to_string()
    assert sum(map(fst.num_output_epsilons, fst.states())) == fst.num_states() - 1
    assert not list(tmp_path.iterdir())
