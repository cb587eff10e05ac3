"""What a scene looks like, as arrays. Nothing here knows of the page."""

import contextlib
import functools
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpusw import faredge, graphs, metrics, plot
from gpusw._explorer.scene import Scene
from gpusw.errors import GpuswError
from gpusw.network import Network
from gpusw.results import Ensemble, Estimate

MOST_NODES, MOST_EDGES = 5000, 30_000  # That are drawn.
SHARES = (0.05, 0.25, 0.5, 0.75, 0.95)
CHANCES = (0, *(float(f"{m}e{e}") for e in range(-4, 0) for m in (1, 2, 3, 5, 7)), 1)
_BINS = 50
_EXACT_UP_TO = 20_000  # Nodes, for the mean distance.
_BAND_CELLS = 200_000  # Steps times replicates. More would not move the band, and would take time.
Floats = NDArray[Any]


class Shape(NamedTuple):
    """Of a network. A figure that it does not have is NaN."""

    network: Network
    distance: float
    clustering: float
    far_share: float
    far: NDArray[np.bool_]
    points: Floats | None  # None if it is too large to draw.


@functools.lru_cache(4)
def _points(net: Network, layout: str) -> Floats:
    """Within the square from -1 to 1."""
    points = plot.positions(net, layout).numpy()
    middle, reach = (points.max(0) + points.min(0)) / 2, np.ptp(points, axis=0).max() / 2
    return (points - middle) / (reach or 1)


@functools.lru_cache(2)
def _figures(net: Network) -> Shape:
    distance, clustering, far_share, far = np.nan, np.nan, np.nan, np.zeros(net.num_edges, bool)
    with contextlib.suppress(GpuswError):
        if net.num_nodes > _EXACT_UP_TO:
            distance = metrics.sampled_mean_distance(
                net, samples=256, seed=1, disconnected="pairs", device="cpu"
            ).mean
        else:
            distance = metrics.mean_distance(net, disconnected="pairs", device="cpu")
    with contextlib.suppress(GpuswError):
        clustering, far = (
            metrics.clustering(net, device="cpu"),
            faredge.far_edges(net, device="cpu").numpy(),
        )
        far_share = far.mean() if len(far) else np.nan
    return Shape(net, distance, clustering, far_share, far, None)


def _shape(scene: Scene) -> Shape:
    shape = _figures(net := scene.build())
    if net.num_nodes > MOST_NODES or net.num_edges > MOST_EDGES:
        return shape
    layout = {"given": "auto", "grid": "positions"}.get(scene.network, "ring")
    return shape._replace(points=_points(scene.base(), layout))


@functools.lru_cache(4)
def _sweep(n: int, k: int, seed: int) -> Floats:
    """[3, chances]: p, and L and C as shares of the ring's."""
    nets = [graphs.watts_strogatz(n, k, p, seed=seed) for p in CHANCES]
    lengths = np.array(
        [metrics.mean_distance(net, disconnected="pairs", device="cpu") for net in nets]
    )
    closures = np.array([metrics.clustering(net, device="cpu") for net in nets])
    return np.array([CHANCES, lengths / lengths[0], closures / (closures[0] or np.nan)])[:, 1:]


@dataclass(frozen=True)
class Crowd:
    """The ensemble."""

    size: Estimate
    major: Estimate
    unfinished: int
    band: Floats  # [SHARES, steps]: of the infectious.
    in_band: int  # The replicates that it is from.
    edges: Floats  # Of the histogram.
    shares: Floats
    risk: Floats | None


@functools.lru_cache(2)
def _crowd(scene: Scene) -> Crowd:
    runs = scene.simulate(replicates=scene.replicates, risk=scene.risk)
    sizes, count = runs.final_size.numpy(), min(len(runs), max(_BAND_CELLS // len(runs.times), 200))
    curves = scene.simulate(replicates=count, record="curves").curves["infectious"].numpy()
    width = -(-(nodes := scene.build().num_nodes) // _BINS)
    if sizes.max() < nodes / 4:
        width = -(-int(sizes.max()) // _BINS)
    counts = np.bincount((sizes - 1) // width)
    return Crowd(
        size=runs.mean(),
        major=runs.major_outbreak(),
        unfinished=int((~runs.finished).sum()),
        band=np.sort(curves.T)[:, (np.array(SHARES) * count).astype(int)].T.astype(np.float64),
        in_band=count,
        edges=np.arange(len(counts) + 1) * width + 0.5,
        shares=counts / len(sizes),
        risk=runs.risk.numpy() if scene.risk else None,
    )


@dataclass(frozen=True)
class View:
    scene: Scene
    shape: Shape
    sweep: Floats | None
    crowd: Crowd
    one: Ensemble  # The run on screen.
    counts: dict[str, NDArray[Any]]  # Its curves.

    @property
    def last_step(self) -> int:
        return len(self.counts["infectious"]) - 1

    def states(self, step: int) -> NDArray[np.str_]:
        """Each node's compartment."""
        return np.array(self.one.compartments)[self.one.states_at(step)[0].tolist()]


def view_of(scene: Scene) -> View:
    shape, crowd = _shape(scene), _crowd(replace(scene, run=0))
    record = "curves" if shape.points is None else "history"
    one = scene.simulate(replicates=1, first_replicate=scene.run, record=record)
    if shape.points is not None:
        one.states_at(0)  # Its moves may need compiling, and this is the thread that can wait.
    sweep = _sweep(scene.n, scene.k, scene.seed) if scene.network == "rewired" else None
    counts = {name: curve[0].numpy() for name, curve in one.curves.items()}
    return View(scene=scene, shape=shape, sweep=sweep, crowd=crowd, one=one, counts=counts)
