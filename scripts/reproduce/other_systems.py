"""Watts and Strogatz (1998): density classification, the prisoner's dilemma and oscillators."""

from common import column, options, panels, run_scan, save, table

from gpusw import dynamics, graphs, plot

args = options(__doc__)
p = [0, 0.1, 1] if args.quick else [0, 0.003, 0.01, 0.03, 0.1, 0.3, 0.5, 1]
n, networks = (200, 2) if args.quick else (1000, 20)
rings = {"network": {"recipe": f"watts-strogatz:n={n},k=10", "p": p}, "networks": networks}

cells = {"network": {"recipe": "watts-strogatz:n=149,k=12", "p": p}, "networks": networks}
majority = run_scan(**cells, replicates=500, model="majority")
gkl = dynamics.simulate(
    graphs.ring_lattice(149, 6), dynamics.GKL(), replicates=n * networks * 2, seed=1
)
# The start is the same in every replicate, so one to a network is enough.
together = {"replicates": 1, "sources": "barriers:20,width=20"}
dilemma = run_scan(**rings, **together, model={"name": "dilemma", "h": 0.4})
mixed = {"replicates": 5, "sources": "random:90%"}
evolving = run_scan(**rings, **mixed, model={"name": "evolving-dilemma", "h": 0.6, "max_steps": 50})
oscillators = {"name": "kuramoto", "coupling": 4, "max_time": n / 20}
kuramoto = run_scan(**rings, replicates=2, model=oscillators)
field = dynamics.Kuramoto(4, mean_field=True)
mean_field = dynamics.simulate(graphs.ring_lattice(n, 10), field, replicates=2 * networks, seed=1)

scans = {
    "majority rule": majority,
    "tit-for-tat": dilemma,
    "evolving strategies": evolving,
    "oscillators": kuramoto,
}
ours = {name: column(found, found.measures[0]) for name, found in scans.items()}
table(
    "p | majority: success | tit-for-tat: cooperation | evolving: cooperation | oscillators: order",
    [
        *zip(p, *ours.values(), strict=True),
        ("GKL; mean field", gkl.mean(), "", "", mean_field.mean()),
    ],
)
axes = panels(2, 2, height=2.8)
for ax, (name, found) in zip(axes, scans.items(), strict=True):
    plot.scan_lines(found, ax=ax).set(
        title=name, xlabel="rewiring probability p", ylim=(-0.03, 1.1)
    )
for ax, baseline, name in ((axes[0], gkl, "GKL"), (axes[3], mean_field, "mean field")):
    ax.axhline(level := baseline.mean().mean, color="#D55E00", linestyle="--")
    ax.text(0, level + 0.02, name)
save(axes, args.out / "other_systems.png")
