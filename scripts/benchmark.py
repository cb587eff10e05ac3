"""Run gpusw and its peers side by side, check that they agree, and print Markdown tables.

    python scripts/benchmark.py                       # everything, on one CPU thread
    python scripts/benchmark.py --device cuda         # the same, with gpusw on the GPU
    python scripts/benchmark.py --only outbreaks --write docs/performance.md

A peer that is not installed is left out. `--write` replaces the marked tables in that file.
"""

import argparse
import re
from pathlib import Path

import torch
from benchmarks import (
    bounds,
    contacts,
    ensembles,
    explorer,
    fitting,
    loops,
    outbreaks,
    outputs,
    resources,
    rivals,
    routes,
    spreaders,
    structure,
    studies,
    tables,
)
from benchmarks.timing import Bench

import gpusw

TABLES = {
    table.__name__: table
    for table in (
        *(rivals.rivals, rivals.event_costs, routes.routes),
        *(studies.study, studies.building, studies.transmission_times),
        *(loops.loops, outbreaks.outbreaks, structure.structure, bounds.bounds),
        *(tables.tables, tables.spelt, contacts.contacts, contacts.reading_contacts),
        *(ensembles.questions, ensembles.threads, ensembles.scan_overhead, ensembles.scan_size),
        *(fitting.fitting, fitting.coverage, spreaders.all_nodes, spreaders.size_curves),
        *(spreaders.best_sources, spreaders.best_immune, explorer.explorer),
        *(outputs.outputs, outputs.recording_threads),
        *(resources.start, resources.scaling, resources.reading),
    )
}

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
parser.add_argument("--device", default="cpu")
parser.add_argument("--only", nargs="+", metavar="TABLE", choices=TABLES, help=", ".join(TABLES))
parser.add_argument(
    "--rows", default="", help="in rivals, loops, outbreaks and structure, only rows with this text"
)
parser.add_argument("--fast-peers", action="store_true", help="leave the slow peers out")
parser.add_argument("--rounds", type=int, default=3)
parser.add_argument("--quick", action="store_true", help="tiny sizes, to try the script out")
parser.add_argument("--power-grid", metavar="FILE", help="Newman's power.gml")
parser.add_argument("--facebook", metavar="FILE", help="SNAP's facebook_combined.txt.gz")
parser.add_argument("--grqc", metavar="FILE", help="SNAP's ca-GrQc.txt")
parser.add_argument("--school", nargs=2, metavar="FILE", help="the primary school and its metadata")
parser.add_argument("--hospital", metavar="FILE", help="SocioPatterns' hospital ward")
parser.add_argument("--high-school", metavar="FILE", help="its high school of 2013")
parser.add_argument("--write", type=Path)
parser.add_argument("--tag", default="", help="added to the tables' marks in that file")
args = parser.parse_args()
files = {"power grid": args.power_grid, "Facebook": args.facebook}
files = {name: path for name, path in files.items() if path}
timed = {"hospital": args.hospital, "high school": args.high_school}
timed = {name: path for name, path in timed.items() if path}
bench = Bench(
    args.device,
    args.rounds,
    args.quick,
    files,
    args.rows,
    not args.fast_peers,
    args.school,
    timed,
    args.grqc,
)

torch.set_num_threads(1)
print(f"gpusw {gpusw.__version__}, torch {torch.__version__}, device {args.device}")
for title in args.only or TABLES:
    print(f"\n{title}\n")
    lines = []
    for cells in TABLES[title](bench):
        rule = "" if lines else "\n|" + "---|" * len(cells)
        lines.append(f"| {' | '.join(cells)} |{rule}")
        print(lines[-1], flush=True)
    if args.write:
        marked = rf"(?s)(<!-- {title}{args.tag} -->\n).*?(<!-- end -->)"
        page = re.sub(marked, r"\1" + "\n".join(lines) + r"\n\2", args.write.read_text())
        (scratch := args.write.with_suffix(".tmp")).write_text(page)
        scratch.replace(args.write)
