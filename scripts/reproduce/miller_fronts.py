"""Miller (2018): the equation against simulations, and the speed of the front."""

import numpy as np
from common import options, panels, save, table

from gpusw import pick, sir, spatial, theory

args = options(__doc__)
MODEL, KAPPA, radius = sir.ContinuousSIR(beta=1, gamma=1), [3, 15], 0.04 if args.quick else 0.01
KERNEL, times = spatial.disc(radius), np.linspace(0, 0.08 / radius, 81)
densities = {1: [2000, 20_000], 2: [5000, 30_000]}
if not args.quick:
    densities = {1: [10_000, 100_000, 1_000_000], 2: [100_000, 500_000, 1_000_000]}
axes, speeds, gaps, rows = panels(1, 2, 5.6, 3.4), {}, {}, []

for ax, dim in zip(axes, (1, 2), strict=True):
    start = pick.region([0.5] * dim, radius)
    wave = theory.wave(MODEL, KAPPA, KERNEL, dim=dim)
    limit = theory.solve(MODEL, KAPPA, KERNEL, initial=start, times=times, dim=dim, step=0.05)
    front, expected = limit.front(0.3).numpy(), limit.mean_curves["infectious"].numpy()
    band = (front > 0.2) & (front < 0.45)
    rows += [(f"{dim}D", "the formula", wave.speed, "")]
    rows += [(f"{dim}D", "the equation", round(np.polyfit(times[band], front[band], 1)[0], 4), "")]
    ax.plot(times, expected, color="black", label="equation")
    for n, dash in zip(densities[dim], (":", "-.", "--"), strict=False):
        net = spatial.network(n, KAPPA, KERNEL, dim=dim, seed=1)
        runs = sir.simulate(
            net, MODEL, replicates=8, seed=1, sources=start, times=times, record="history"
        )
        share = runs.mean_curves["infectious"].numpy() / n
        speeds[dim, n], gaps[dim, n] = theory.front_speed(runs, net), np.abs(share - expected).max()
        rows.append((f"{dim}D", f"density {n:,}", speeds[dim, n], round(gaps[dim, n], 3)))
        ax.plot(times, share, dash, label=f"density {n:,}")
    ax.set(title=f"{dim}D", xlabel="time", ylabel="share infectious")
    ax.legend(frameon=False, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))

table("space | from | front speed | greatest gap to the equation's share infectious", rows)
save(axes, args.out / "miller_fronts.png")
