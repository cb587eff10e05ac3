"""What several test files share."""

import contextlib
import io
import math
import os
import shlex
import warnings
from pathlib import Path

import numpy as np
import pytest
import torch
from hypothesis import strategies as st
from scipy import stats
from typer.testing import CliRunner

import gpusw
from gpusw import GpuswWarning, Network, pick, sir
from gpusw._run import call
from gpusw.cli import app
from gpusw.engines.cpu.engine import NumbaEngine
from gpusw.engines.starts import Picker
from gpusw.pick.rules import as_rule
from gpusw.pick.starts import settle_starts
from gpusw.results.replicates import recorded

ROOT = Path(__file__).resolve().parents[1]
# docs/data.md says what the folder holds.
DATA = Path(os.environ.get("GPUSW_DATA") or ROOT / "tests" / "no real data").resolve()
NETWORKS = DATA / "networks"
CONTACTS = DATA / "contacts"
needs_contacts = pytest.mark.skipif(not CONTACTS.is_dir(), reason="GPUSW_DATA has no contacts")
needs_networks = pytest.mark.skipif(not NETWORKS.is_dir(), reason="GPUSW_DATA has no networks")

# (model, max_steps): every model, and every branch of the compartment step.
MODELS = [
    (sir.SIR(0.55), None),
    (sir.SIR(0.55), 3),
    (sir.SIR(1.0), None),
    (sir.SIR(0.3, 0.6), None),
    (sir.SIR(0.45, 0.0), 4),
    (sir.SI(0.6), None),
    (sir.SIS(0.35, 0.6), 7),
    (sir.SIS(0.5, 1.0), 5),
    (sir.SEIR(0.6, onset=0.7), None),
    (sir.SEIR(0.4, 0.6, onset=0.7), 6),
    (sir.SEIR(0.7, 0.0, onset=0.6), None),
    (sir.SIRS(0.45, 0.7, wane=0.3), 8),
]
every_model = pytest.mark.parametrize(("model", "max_steps"), MODELS, ids=str)


def variations(net):
    """{name: (model, options)} for all that goes beyond plain chances."""
    levels = np.array([0.6, 0, 1, 0.3, 0.45])
    forward, backward, by_node = (
        np.resize(np.roll(levels, i), n)
        for i, n in enumerate([net.num_edges] * 2 + [net.num_nodes])
    )
    return {
        "per edge": (sir.SIR(sir.per_edge(forward)), {}),
        "per direction": (sir.SIR(sir.per_edge(forward, backward)), {}),
        "SI per direction": (sir.SI(sir.per_edge(forward, backward)), {}),
        "schedule": (sir.SIR(sir.schedule([0.8, 1, 0.3])), {}),
        "SI schedule": (sir.SI(sir.schedule([0.5, 0, 0.4, 0])), {}),
        "per node": (sir.SIR(0.4, sir.per_node(np.maximum(by_node, 0.5))), {}),
        "period": (sir.SIR(0.3, period=3), {}),
        "SEIR period": (sir.SEIR(0.4, onset=0.7, period=2), {}),
        "campaign": (sir.SIR(0.7), {"campaign": sir.Campaign(pick.far_edges(), 1, 2)}),
        "SI campaign": (
            sir.SI(0.5),
            {"campaign": sir.Campaign(pick.by_degree(9), 0, 3), "immune": [1]},
        ),
    }


def passage_models(net):
    """{name: (model, limit)}"""
    levels = np.array([0.6, 0, 1, 0.3, 0.45])
    forth, back = (np.resize(np.roll(levels, i), net.num_edges) for i in range(2))
    by_node = np.resize(levels, net.num_nodes)
    by_arc = sir.per_edge(forth) if net.directed else sir.per_edge(forth, back)
    return {
        "one step": (sir.SIR(0.55), {}),
        "one step, cut": (sir.SIR(0.8), {"max_steps": 2}),
        "slow": (sir.SIR(0.3, 0.4), {}),
        "slow, cut": (sir.SIR(0.3, 0.4), {"max_steps": 6}),
        "no step": (sir.SIR(0.3, 0.4), {"max_steps": 0}),
        "tiny chances": (sir.SIR(0.002, 0.002), {}),
        "certain": (sir.SIR(1, 0.5), {}),
        "never": (sir.SI(0), {}),
        "SI": (sir.SI(by_arc), {}),
        "SEI, cut": (sir.SEIR(0.5, 0, onset=0.4), {"max_steps": 9}),
        "SEIR": (sir.SEIR(0.4, 0.3, onset=0.5), {}),
        "period": (sir.SEIR(0.3, period=3, onset=1), {}),
        "varying": (sir.SIR(by_arc, sir.per_node(np.maximum(by_node, 0.2))), {}),
        "continuous": (sir.ContinuousSIR(1.5), {}),
        "continuous SI": (sir.ContinuousSIR(by_arc, 0), {}),
        "continuous by node": (sir.ContinuousSIR(1, sir.per_node(by_node)), {}),
        "instant recovery": (sir.ContinuousSIR(9, period=sir.gamma(1, 0.05)), {}),
        "continuous, cut": (
            sir.ContinuousSIR(by_arc, latent=sir.gamma(1, 2), period=sir.fixed(3)),
            {"max_time": 4.1, "times": [0, 0.3, 3]},
        ),
    }


@contextlib.contextmanager
def quiet():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", GpuswWarning)
        yield


@contextlib.contextmanager
def warned():
    """Gives a list, which afterwards holds the text of each of gpusw's warnings."""
    texts = []
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always", GpuswWarning)
        yield texts
    texts += [str(each.message) for each in said if each.category is GpuswWarning]


def path_graph(n):
    return Network.from_edges([(i, i + 1) for i in range(n - 1)], num_nodes=n)


def star(leaves, extra=()):
    return Network.from_edges([(0, i) for i in range(1, leaves + 1)] + list(extra))


@st.composite
def networks(draw, most=12, directed=False, least=1):
    n = draw(st.integers(least, most))
    node = st.integers(0, n - 1)
    edges = draw(st.lists(st.tuples(node, node), max_size=3 * n))
    return Network.from_edges(edges, num_nodes=n, directed=directed)


def assert_same(a, b):
    """Everything that both ensembles recorded is identical."""
    levels = {a.record, b.record}
    for name in ("final_size", "finished", *(() if "size" in levels else ("duration", "peak"))):
        assert torch.equal(getattr(a, name), getattr(b, name)), name
    if all("peak_time" in recorded(each).fields for each in (a, b)):  # Older files lack it.
        assert torch.equal(a.peak_time, b.peak_time)
    for name in ("infection_time", "infector") * (levels == {"history"}):
        assert torch.equal(getattr(a, name), getattr(b, name)), name
    for kind in ("mean_curves",) * ("size" not in levels) + ("curves",) * (
        levels <= {"curves", "history"}
    ):
        left, right = getattr(a, kind), getattr(b, kind)
        assert list(left) == list(right)
        for name in left:
            assert torch.equal(left[name], right[name]), (kind, name)


def assert_distribution(observed, chances):
    """A chi-square test of counts against exact chances, with rare outcomes pooled."""
    assert math.isclose(sum(chances.values()), 1, abs_tol=1e-9)
    assert set(observed) <= {outcome for outcome, chance in chances.items() if chance > 0}
    total = sum(observed.values())
    cells = sorted(
        (chance * total, observed.get(outcome, 0)) for outcome, chance in chances.items()
    )
    while len(cells) > 1 and cells[0][0] < 10:
        cells = sorted([(cells[0][0] + cells[1][0], cells[0][1] + cells[1][1]), *cells[2:]])
    if len(cells) > 1:
        statistic = sum((seen - expected) ** 2 / expected for expected, seen in cells)
        assert stats.chi2.sf(statistic, len(cells) - 1) > 1e-4


def assert_close(ours, theirs, their_error=0.0):
    """An estimate is within four joint standard errors of a value or of a sample's mean."""
    if np.ndim(theirs):
        theirs, their_error = np.mean(theirs), stats.sem(theirs)
    assert abs(ours[0] - theirs) <= 4 * math.hypot(ours[1], their_error)


def tally(*columns):
    rows, counts = np.unique(np.stack(columns, axis=1), axis=0, return_counts=True)
    keys = map(tuple, rows.tolist()) if len(columns) > 1 else rows[:, 0].tolist()
    return dict(zip(keys, counts.tolist(), strict=True))


def invoke(arguments, status=0, **options):
    result = CliRunner().invoke(app, shlex.split(arguments), catch_exceptions=False, **options)
    assert result.exit_code == status, result.output
    return result


def on(engine, *args, **options):
    """`simulate` on an engine object, whose settings and counters a test can reach."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(call, "select_engine", lambda *_: engine)
        return sir.simulate(*args, **options)


class Forced(NumbaEngine):
    """Takes this route wherever it can, and sweeps above this cost of the frontier."""

    def __init__(self, threads, dense_above=None, route=None):
        super().__init__(threads)
        self.dense_above = dense_above
        self.route = route

    def run(self, plan):
        return super().run(plan, self.route)


def picks(net, replicates, first=0, **roles):
    """What these replicates of seed 1 draw."""
    rules = {
        role: as_rule(given, role) for role, given in ({"sources": pick.random(1)} | roles).items()
    }
    campaigns = [rules.pop("campaign")] if "campaign" in rules else []
    return Picker(settle_starts(net, campaigns=campaigns, **rules), seed=1).pick(first, replicates)


def read(content, **options):
    """A network from text or bytes. Its warnings are in its notes."""
    with quiet():
        data = content.encode() if isinstance(content, str) else content
        return gpusw.read_network(io.BytesIO(data), **options)
