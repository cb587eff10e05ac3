"""What each public parameter means, said once for all the functions that take it.

`documented`, which `checks.keywords` applies, adds these to a docstring's NumPy-style section. A
key is a parameter's name; or, where that means something else, the name after its function, class
or package.
"""

import inspect
import re
from collections.abc import Callable
from typing import Any, TypeVar

T = TypeVar("T", bound=Callable[..., Any])
_HEADING = "\n\nParameters\n----------"
_MEANINGS = {
    # Networks.
    "net": "A network, or a NetworkX or igraph graph.",
    "shortcut_share.net outbreak.net risk.net front_speed.net": (
        "The network on which the runs were made."
    ),
    "first second base": "A network.",
    "n": "The number of nodes.",
    "k": "Each node's number of neighbours.",
    "d": "How far a node's neighbours reach along the ring or the grid.",
    "m": "The edges that each new node brings.",
    "p": "The chance that an edge is rewired.",
    "lam": "The mean degree of the random edges.",
    "dim": "The dimension of the space: 1 or 2.",
    "side": "The length of the space's side.",
    "torus": "Whether the space wraps round.",
    "neighbourhood": '"iontw", "manhattan" or "chebyshev", as in `graphs.lattice`.',
    "degrees": "One for each node.",
    "swaps": "The swaps that are attempted, for each edge.",
    "edges": "Pairs of the network's labels.",
    "blocks": "A size, or a list of labels for each block.",
    "named more": "Networks, by the names of their layers.",
    "text": 'Such as "watts-strogatz:n=1000,k=10,p=0.1".',
    "index": "Which of the seed's networks, counted from 0.",
    "kappa": "The expected degree, or its distribution over the nodes.",
    "kernel": "How the chance of a link falls with distance, such as `spatial.disc`.",
    "random_spatial.kernel": "The name of a kernel.",
    "radius": "A distance, in the units of the positions.",
    "exponent": "The power by which the kernel falls far away.",
    "eps": "The height of the kernel's floor, over that of the disc alone.",
    "function": "From an array of distances to their weights.",
    "reach": "The distance from which the weights are 0, if there is one.",
    # Data.
    "path": "The file.",
    "scan.path": "A scan's folder, or its table.",
    "source": "A path, or an open file.",
    "encoding": "Of the text; by default found from its bytes.",
    "format": "By default, the one that the name's ending gives.",
    "matrix": "[nodes, nodes].",
    "edge_index": "[2, arcs]: the tails, and then the heads.",
    "graph": "The other library's graph.",
    "num_nodes": "The number of nodes, with those that have no edge.",
    "labels": "The nodes' names, in the order of their indices.",
    "directed": "Whether an edge leads one way only.",
    "weights": "One for each edge that is given.",
    "from_adjacency.weights": "Whether to keep the entries as weights.",
    "from_igraph.weights from_networkx.weights positions": "Whether to keep them, or the name of "
    "their attribute.",
    "merge": "How the weights of a repeated edge combine, as in `Network.from_edges`.",
    "table": "Several attributes: a DataFrame indexed by label, or a dict of columns.",
    "columns": "Attributes, by name.",
    "rows": "A time and two labels for each contact.",
    "from_rows.columns": "The names or numbers of the time and the two labels.",
    "every": "The time between the contacts that a spell is cut into.",
    "time_format": "How dates are written, as for ``strptime``.",
    "start end": "A time on the contacts' clock; by default, no bound.",
    # Where it runs.
    "seed": "From 0 to 2**64 - 1. If left out, one is drawn.",
    "rng.seed": "From 0 to 2**64 - 1.",
    "device engine": "As in `sir.simulate`.",
    "threads": "CPU threads; by default ``torch.get_num_threads()``.",
    "progress": "Show a bar on standard error.",
    "options": "Keywords of `sir.simulate`.",
    "results.options": "Keywords of that function of `gpusw.plot`.",
    "to.device": "Where its tensors are to be.",
    "spec": "A TOML file, or the same as a dict.",
    "out": "The scan's folder.",
    # Measures.
    "low_degree": 'What a node with under two neighbours counts as: "zero", "skip" or "density".',
    "disconnected": 'If some pairs have no path: "warn", "pairs", "largest" or "error".',
    "samples": "How many nodes or edges to draw.",
    "sources": "The labels to search from.",
    "null": 'The random networks to compare with: "erdos-renyi" or "degrees".',
    "references": "How many of those.",
    "order": "The order of far edges, from 1, as `gpusw.faredge` defines it.",
    "max_order": "The highest order to try.",
    "distance_percentiles.q": "Percentages, from 0 to 100.",
    # Models.
    "solve.model wave.model": "A `sir.ContinuousSIR`.",
    "model": "An epidemic model, such as `sir.SIR`.",
    "infect": "The chance that an infectious node infects a susceptible neighbour in one step.",
    "ContactSIR.infect": "The chance that one contact transmits.",
    "recover": "The chance that an infectious node recovers in one step.",
    "period": "In place of `recover`: the whole number of steps for which a node is infectious.",
    "ContactSIR.period ContinuousSIR.period": "The infectious time, such as `gamma` gives.",
    "latent": "The time from infection until a node is infectious, such as `gamma` gives.",
    "onset": "The chance that an exposed node turns infectious in one step.",
    "wane": "The chance that a recovered node turns susceptible in one step.",
    "beta": "The rate of transmission along an edge, per unit of time.",
    "gamma": "The rate of recovery, per unit of time.",
    "moves source_state cases infectious": "As in `Compartments`.",
    "mean": "The mean time, in the model's unit.",
    "shape": "The larger it is, the less the times vary. At 1 they are exponential.",
    "sigma": "The standard deviation of the time's logarithm.",
    "values": "The numbers, in the order or under the keys described above.",
    "reverse": "The values against the edges' direction.",
    "attribute": "The name of one of ``net.attributes``.",
    "switch.first": "The chance while the switch is off.",
    "switch.second": "The chance while it is on.",
    "on off": 'A compartment and a count, such as ("infectious", 50).',
    "pick": "Who gets it: labels, or a `gpusw.pick`.",
    "delay": "The steps that pass before the first dose.",
    "doses_per_step": "The most nodes that become immune in a step.",
    "efficacy": "From 0 to 1.",
    "lag": "The steps from a dose until it acts.",
    "leaky": "Whether it protects everyone in part, rather than some wholly.",
    "density": "The chance that a cell starts at 1.",
    "h": "The share of cooperating neighbours that a player asks for.",
    "rounds": "The games in each generation.",
    "score": '"mean" or "total".',
    "coupling": "The strength of the coupling.",
    "spread": "The standard deviation of the natural frequencies.",
    "mean_field": "Whether all pairs are coupled.",
    "step": "The longest time between two readings.",
    "Threshold.count Threshold.share": (
        "The adopting neighbours that it takes. Give one of the two."
    ),
    # Picks.
    "count": "How many nodes.",
    "fraction": "In place of `count`: a share of all nodes.",
    "width": "The nodes in each run.",
    "barriers.start": "The first position, counted from 0.",
    "best.samples": "The sampled outbreaks behind each choice; by default, enough for the network.",
    "scores": "A number for each node.",
    "near.label": "The node in the middle.",
    "near.steps": "The greatest distance from it, in edges.",
    "places": "Positions in ``net.labels``.",
    "centre": "A position.",
    "attributes": "A value, or a list of them, for each attribute's name.",
    # Answers.
    "runs": "A result of `simulate`.",
    "compare.runs strategies.runs": "Ensembles, by the names of their strategies.",
    "other": "Runs with the same seed and replicates.",
    "field": 'The figure, such as "final_size": see `Ensemble.mean`.',
    "q": "Shares, from 0 to 1.",
    "share level": "A share of the nodes, from 0 to 1.",
    "confidence": "The share that the interval should cover.",
    "time": "A step, or a time.",
    "kind": '"replicates", "nodes" or "curves".',
    "replicates": "How many outbreaks, or samples, to draw.",
    "record max_steps max_time times first_replicate replicates_per_network batch_size": (
        "As in `sir.simulate`."
    ),
    "steps": "The step at which a run counts as alive or not.",
    "parameter": "The name of a fitted parameter.",
    "posterior.other": "The name of a second one.",
    "moment": '"mean" or "excess".',
    "solution": "A result of `solve`.",
    "beyond": "The least length of a jump.",
    "between": "Two distances from the sources.",
    # Pictures.
    "ax": "The Matplotlib axes to draw on; by default, those of a new figure.",
    "found": "The result to draw.",
    "picture": "Axes, or a figure.",
    "dpi": "Dots per inch.",
    "layout": '"auto", "positions", "ring", "distances", or a position for each node.',
    "compartments": "The names of those to draw.",
    "band": "Two quantiles, or None for the mean.",
    "major": "Whether to draw the major outbreaks alone.",
    "label": "The text for the legend or the colour bar.",
    "group": "The name of one group.",
    "bins": "The most bins.",
    "mark": '"far", "long", "layers", a bool for each edge, or None.',
    "limits": "The values at the two ends of the colour scale.",
    "names": "Whether to write the nodes' labels.",
    "replicate": "A row of the ensemble.",
    "frames": "The most frames.",
    "fps": "Frames per second.",
    "theory": "A result of `theory.curves`.",
    "scan": "A result of `scan.run`.",
    "measure": "The name of one of its measures.",
    "x y": "The parameter along this axis.",
    "where": "A value for each of some parameters.",
    # The random stream.
    "purpose": "What the numbers decide.",
    "word": "A replicate's number divided by 64.",
    "rng.step": "The step's number.",
    "item": "The place of an edge or a node.",
    "stream": "The number of a replicate or a network.",
    "rng.index": "Which of its draws.",
    "probability": "From 0 to 1.",
}
_BY_KEY = {key: text for keys, text in _MEANINGS.items() for key in keys.split()}


def documented(owner: T) -> T:
    """Add to the docstring of a function or a class the parameters that it does not describe."""
    doc = inspect.cleandoc(owner.__doc__ or "")
    before, heading, section = doc.partition(_HEADING)
    described = " ".join(re.findall(r"(?m)^\S.*(?=\n    )", section))
    scopes = [f"{scope}." for scope in (owner.__name__, *owner.__module__.split(".")[1:2])] + [""]
    entries = ""
    for name in inspect.signature(owner).parameters:
        text = next(filter(None, (_BY_KEY.get(scope + name) for scope in scopes)), None)
        if text and not re.search(rf"\b{name}\b", described):
            entries += f"\n{name}\n    {text}"
    if entries and doc:
        text, *rest = re.split(r"\n\n(?=>>>|\w[\w ]*\n---)", section or before, maxsplit=1)
        rest = ["Examples\n--------\n" * part.startswith(">>>") + part for part in rest]
        own = before + heading + text if heading else text + _HEADING
        owner.__doc__ = "\n\n".join([own + entries, *rest])
    return owner
