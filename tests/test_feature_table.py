"""Every cell of the manual's table of features runs, or is refused, as the table says."""

import card
import pytest
import torch
from feature_table import COLUMNS, PAGE, ROWS, call_of, page
from support import assert_same, on

from gpusw import GpuswError, sir

needs_triton = pytest.mark.skipif(not card.AVAILABLE, reason="needs Triton")


@needs_triton
def test_the_table_is_what_the_routes_declare():
    assert page() == PAGE.read_text()


@pytest.mark.parametrize("name", ROWS)
def test_each_cell(name):
    row = next(line for line in PAGE.read_text().splitlines() if line.startswith(f"| {name} |"))
    for column, cell in zip(COLUMNS, row.strip("| ").split(" | ")[1:], strict=True):
        if cell == "no":
            with pytest.raises(GpuswError) as refusal:
                net, model, options = call_of(ROWS[name], *column)
                sir.simulate(net, model, **options)
            assert ". " not in str(refusal.value)
            continue
        net, model, options = call_of(ROWS[name], *column)
        runs = sir.simulate(net, model, device="cpu", **options)
        assert runs.provenance["method"] == column[1] and runs.final_size.max() > 1
        if "GPU" in cell and card.AVAILABLE:
            from gpusw.engines.gpu.engine import TritonEngine

            engine = TritonEngine(torch.device("cuda" if torch.cuda.is_available() else "cpu"))
            assert_same(on(engine, net, model, **options), runs)
            assert not engine.ran.keys() & {"events in torch", "table passage"}
