"""Watts and Strogatz (1998), Figures 2 and 3: structure and outbreaks against rewiring."""

import numpy as np
from common import column, options, panels, run_scan, save, table

args = options(__doc__)
# Read off the paper's plots, at p = 2^-13 to 1.
PUBLISHED = {
    "L/L(0)": [93, 84, 75.5, 54, 37.5, 27, 20, 15, 12, 10, 8.5, 7.4, 6.9, 6.5],
    "C/C(0)": [100, 100, 100, 100, 99.5, 99, 98, 95.5, 91, 83, 68, 43.5, 13.5, 1],
    "r_half": [34, 34, 34, 32, 30, 28, 28, 26, 24, 24, 20, 20, 18, 18],
    "T/T(0)": [77, 60, 60, 49, 34, 24, 21, 12, 9, 8, 7, 6, 6, 5],
}
every = slice(None, None, 4 if args.quick else 1)
powers = np.arange(-13, 1)[every]
published = {name: np.array(values)[every] / 100 for name, values in PUBLISHED.items()}
spec = {"network": {"recipe": "watts-strogatz:n=1000,k=10", "p": [0, *2.0**powers]}}

# With certain infection, the time to reach everyone is the duration of SI.
shape = run_scan(
    **spec,
    networks=10 if args.quick else 100,
    replicates=512,
    model={"name": "si", "infect": 1},
    measure=["mean_distance", "clustering", "duration"],
)
half = run_scan(**spec, networks=2 if args.quick else 20, replicates=512, measure="r_half")
length, closure, time = (column(shape, name) for name in shape.measures)
ours = {
    "L/L(0)": length[1:] / length[0, 0],
    "C/C(0)": closure[1:] / closure[0, 0],
    "r_half": column(half, "r_half")[1:],
    "T/T(0)": time[1:] / time[0, 0],
}

table(
    "p | " + " | ".join(f"{name}, paper | ours" for name in ours),
    (
        [f"2^{power}", *(cell for name in ours for cell in (published[name][i], ours[name][i]))]
        for i, power in enumerate(powers)
    ),
)
axes = panels(1, 3, 3.8)
for ax, names in zip(axes, (["L/L(0)", "C/C(0)"], ["r_half"], ["T/T(0)"]), strict=True):
    for name, marker in zip(names, "os", strict=False):
        line = ax.errorbar(2.0**powers, *ours[name].T, label=name)[0]
        look = {"color": line.get_color(), "fillstyle": "none", "label": f"{name}, paper"}
        ax.plot(2.0**powers, published[name], marker, **look)
    ax.set(xscale="log", xlabel="rewiring probability p", ylabel=" and ".join(names))
    ax.legend(frameon=False, fontsize="small", loc="lower left", bbox_to_anchor=(0, 1), ncols=2)
save(axes, args.out / "watts_strogatz.png")
