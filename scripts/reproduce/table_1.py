"""Watts and Strogatz (1998), Table 1, from the files that you name."""

import time
import warnings

from common import mean, options, table

import gpusw
from gpusw import graphs, metrics

args = options(
    __doc__,
    actors="a film's cast on each line; the exact mean distance takes minutes",
    power_grid="the western United States power grid",
    worm="the neurons of C. elegans",
)
NETWORKS = {  # The file, how to read it, and the paper's n, L, L_random, C and C_random.
    "film actors": (args.actors, {"format": "groups"}, (225_226, 3.65, 2.99, 0.79, 0.00027)),
    "power grid": (args.power_grid, {}, (4941, 18.7, 12.4, 0.080, 0.005)),
    "C. elegans": (args.worm, {}, (282, 2.65, 2.25, 0.28, 0.05)),
}
if not any(path for path, _, _ in NETWORKS.values()):
    raise SystemExit("name at least one file; --help lists them")
warnings.simplefilter("ignore", gpusw.GpuswWarning)  # These files repeat edges.

ours, rows = {}, []
for name, (path, how, published) in NETWORKS.items():
    if path is None:
        continue
    net = graphs.largest_component(gpusw.read_network(path, **how))
    n, began = net.num_nodes, time.perf_counter()
    length = (
        metrics.sampled_mean_distance(net, seed=1) if args.quick else metrics.mean_distance(net)
    )
    seconds = time.perf_counter() - began

    figures = []
    for seed in range(2 if args.quick or n > 10**5 else 20):
        random = graphs.erdos_renyi(n, 2 * net.num_edges / n, seed=seed)
        sampled = metrics.sampled_mean_distance(random, seed=1, disconnected="pairs")
        figures.append((sampled.mean, metrics.clustering(random)))
    random_length, random_closure = map(mean, zip(*figures, strict=True))
    ours[name] = n, length, random_length, metrics.clustering(net), random_closure
    rows += [(f"{name}, paper", *published, ""), (f"{name}, ours", *ours[name], f"{seconds:.3g}")]
table("network | n | L | L_random | C | C_random | seconds for L", rows)
