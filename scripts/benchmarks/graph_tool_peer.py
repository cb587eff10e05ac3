"""Answer requests for graph-tool's results, a line of JSON each. Set-up is not timed."""

import json
import sys
import time

import graph_tool
import numpy as np
from graph_tool import dynamics, stats


def load(path, nodes):
    graph.clear()
    graph.add_vertex(nodes)
    graph.add_edge_list(np.load(path))


def outbreaks(model, infect, recover, steps, sources):
    outcomes, seconds = [], 0.0
    for source in sources:
        start = graph.new_vertex_property("int32_t")
        start[source] = 1
        options = {"beta": infect, "r": 0, "s": start} | (
            {} if model == "SI" else {"gamma": recover}
        )
        state, step = getattr(dynamics, f"{model}State")(graph, **options), 0
        while (state.get_state().a == (0 if model == "SI" else 1)).any():
            began = time.perf_counter()
            state.iterate_sync()
            seconds, step = seconds + time.perf_counter() - began, step + 1
            if model == "SIS" and step == steps:
                break
        outcomes.append(int(np.count_nonzero(state.get_state().a)))
    return outcomes, seconds


def mean_distance():
    began = time.perf_counter()
    counts, steps = stats.distance_histogram(graph)
    return float(np.average(steps[:-1], weights=counts)), time.perf_counter() - began


graph_tool.openmp_set_num_threads(1)
graph_tool.seed_rng(1)
graph = graph_tool.Graph(directed=False)
print("ready", flush=True)
for line in sys.stdin:
    name, *arguments = json.loads(line)
    answer = {"load": load, "outbreaks": outbreaks, "mean_distance": mean_distance}[name](
        *arguments
    )
    print(json.dumps(answer), flush=True)
