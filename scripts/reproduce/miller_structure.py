"""Miller (2018): clustering, closeness and distance in random spatial networks."""

import math

import numpy as np
from common import column, mean, options, panels, run_scan, save, table

from gpusw import metrics, spatial

args = options(__doc__)
N0, K = 3000 if args.quick else 100_000, 20
area = K / N0  # Of the kernel's disc. At eps = area, distance plays no part.
eps = area * np.array([0, 1e-3, 0.1, 1] if args.quick else [0, 1e-4, 1e-3, 1e-2, 0.1, 0.3, 1])
axes, ours = panels(1, 3, 4, 3.3), {}

for ax, n in zip(axes, (N0, 10 * N0), strict=False):
    recipe = f"random-spatial:n={n},kappa={K},radius={math.sqrt(area / math.pi)},kernel=small-world"
    found = run_scan(
        network={"recipe": recipe, "eps": eps},
        networks=2,
        measure=["clustering", "closeness", "mean_distance"],
        samples=8,
    )
    ours[n] = {name: column(found, name) for name in found.measures}
    for (name, values), marker in zip(ours[n].items(), ("o-", "s--", "*:"), strict=True):
        ax.plot(eps[1:], values[1:, 0] / values[0, 0], marker, label=name.replace("_", " "))
    ax.set(
        title=f"N = {n:,}", xscale="log", xlabel="epsilon", ylabel="over the value at epsilon = 0"
    )
axes[0].legend(frameon=False, fontsize="small", loc="center left", bbox_to_anchor=(0.25, 0.6))

densities, seeds = [100, 400, 1600, 6400], range(3 if args.quick else 20)
kernel = spatial.custom(lambda d: 1 / (96 * d**5 + 0.01))
closure = np.array(
    [
        mean([metrics.transitivity(spatial.network(n, 6, kernel, seed=seed)) for seed in seeds])
        for n in densities
    ]
)
(slope, _), covariance = np.polyfit(np.log(densities), np.log(closure[:, 0]), 1, cov=True)
axes[2].errorbar(densities, *closure.T, fmt="o", label="measured")
axes[2].plot(densities, closure[-1, 0] * 6400 / np.array(densities), "--", label="1 / density")
axes[2].set(title="f = 1 / (96 d^5 + 0.01)", xscale="log", yscale="log")
axes[2].set(xlabel="density", ylabel="transitivity")
axes[2].legend(frameon=False, fontsize="small")
save(axes, args.out / "miller_structure.png")

table(
    "figure | expected | ours",
    [
        ("clustering at epsilon=0, N = N0", 0.587, ours[N0]["clustering"][0]),
        ("the same at N = 10 N0", 0.0587, ours[10 * N0]["clustering"][0]),
        ("slope of log clustering in log density", -1, (slope, covariance[0, 0] ** 0.5)),
    ],
)
