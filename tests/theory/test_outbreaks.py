"""R0 and the final size."""

import pytest
from support import assert_close

from gpusw import (
    graphs,
    sir,
    theory,
)


def test_theory():
    ring = graphs.lattice(120, 2)
    assert theory.r0(ring, sir.SIR(0.5, 0.5)) == pytest.approx(8 / 3)
    assert theory.r0(ring, sir.ContinuousSIR(1, 3), moment="excess") == pytest.approx(0.75)
    assert theory.herd_immunity(ring, sir.SIR(0.9)) == pytest.approx(1 - 1 / 3.6)
    assert theory.final_size(ring, sir.SIR(0.3)) == theory.herd_immunity(ring, sir.SIR(0.1)) == 0
    net = graphs.random_regular(20_000, 3, seed=1)
    assert theory.final_size(net, sir.SIR(0.75)) == pytest.approx(26 / 27)
    for model in (sir.SIR(0.5, 0.5), sir.SIR(0.5, period=2), sir.ContinuousSIR(3)):
        sizes = sir.simulate(net, model, replicates=64, seed=1, record="size").final_size.numpy()
        assert_close((theory.final_size(net, model) * 20_000, 0), sizes[sizes > 2000])
