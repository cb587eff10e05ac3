"""Plan a scan, and run it."""

import contextlib
import functools
import logging
import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from gpusw._generate.lattices import footprint
from gpusw._generate.recipes import is_random
from gpusw._support import checks, devices, files, stamps
from gpusw._support.checks import plural
from gpusw._support.devices import Devices
from gpusw._support.progress import progress_bar
from gpusw.errors import GpuswError
from gpusw.results.provenance import versions
from gpusw.results.scan import Scan
from gpusw.scan import runners, tables, tasks
from gpusw.scan.grid import Settings
from gpusw.scan.jobs import Job, Layout, lay_out
from gpusw.scan.measures import ON_REPLICATES
from gpusw.scan.outputs import Outputs
from gpusw.scan.points import describe
from gpusw.scan.spec import FORMAT_VERSION, Source, Spec, read_spec
from gpusw.scan.store import TABLE, Store

Gaps = list[tuple[Job, int, int]]
_REPORT_EVERY = 60  # Seconds between lines in a log.


@dataclass(frozen=True, repr=False, eq=False)
class Plan:
    """What a scan would do.

    Attributes
    ----------
    points
        A PyArrow table of each point's parameters.
    measures
        What is measured at each.
    pending
        How many points the folder does not yet hold whole.
    memory
        An estimate of the bytes that the largest point needs on one CPU worker.
    """

    points: Any
    measures: tuple[str, ...]
    pending: int
    memory: int

    def __repr__(self) -> str:
        points, gigabytes = plural(len(self.points), "point"), self.memory / 1e9
        return f"Plan({points}, {self.pending:,} to compute, about {gigabytes:,.1f} GB)"


def _settle(spec: Spec, store: Store | None) -> Layout:
    record = store and store.record()
    before = {*record["earlier_replicates"], record["options"]["replicates"]} if record else set()
    seed = checks.seed(spec.given.get("seed", record and record["seed"]))
    return lay_out(spec, seed, fewer=sorted(n for n in before if n < spec.options["replicates"]))


def _missing(layout: Layout, store: Store) -> tuple[Gaps, int]:
    """What is left to do, and for how many points."""
    record = store.record()
    store.read_parts()
    store.check(layout, record)
    gaps = [gap for job in layout.jobs for gap in store.gaps(job, layout.spec.options)]
    open_jobs = {job for job, _, _ in gaps}
    return gaps, sum(not open_jobs.isdisjoint(row.jobs) for row in layout.rows)


def _memory(job: Job, threads: int) -> int:
    nodes, edges = job.ground.nodes, job.ground.edges
    replicates = min(job.each, tasks.replicates_per_task(job, tasks.CPU_TASK, threads))
    threads = min(threads, -(-tasks.Piece(job, 0, replicates).replicates // 512))
    libraries, each_thread = 400_000_000, int(230 * nodes + 64 * edges)
    return libraries + footprint(nodes, edges) + threads * each_thread + 100 * replicates


@checks.keywords
def plan(spec: Source, out: files.PathLike | None = None, *, threads: int | None = None) -> Plan:
    """Check a spec whole, and against the folder `out` if that is given. Nothing is written.

    >>> plan({"network": {"recipe": "complete", "n": [10, 20]}, "measure": "clustering"}).pending
    2
    """
    store = None if out is None else Store(out)
    layout = _settle(read_spec(spec), store)
    pending = len(layout.rows) if store is None else _missing(layout, store)[1]
    memory = max(_memory(job, devices.thread_count(threads)) for job in layout.jobs)
    return Plan(tables.parameters(layout), tuple(layout.measures), pending, memory)


def _record(layout: Layout) -> Settings:
    return {
        "seed": layout.seed,
        "spec": layout.spec.given | {"seed": layout.seed},
        "options": layout.spec.options,
        "files": layout.files,
        "versions": versions(),
    }


def _gather(
    done: runners.Done,
    store: Store,
    gaps: Gaps,
    points: int,
    progress: bool,
    errors: dict[Job, str],
) -> None:
    total, so_far = sum(tasks.Piece(*gap).work for gap in gaps), 0.0
    began = reported = time.monotonic()
    with progress_bar(progress, points, "points") as advance, contextlib.closing(done):
        for task, results in done:
            pairs = list(zip(task.pieces, results, strict=True))
            errors |= {piece.job: result.error for piece, result in pairs if result.error}
            if finished := [pair for pair in pairs if not pair[1].error]:
                try:
                    store.add(finished)
                except GpuswError as error:
                    raise GpuswError(
                        f"{error}. Stored work is safe: make room, and run the scan again"
                    ) from None
            advance((share := sum(piece.work for piece in task.pieces) / total) * points)
            so_far += share
            if not progress and (now := time.monotonic()) - reported > _REPORT_EVERY:
                reported, left = now, (now - began) * (1 - so_far) / so_far
                logging.getLogger("gpusw").info(
                    "%.0f%% done; about %.0f minutes left", 100 * so_far, left / 60
                )


def _work(
    layout: Layout, gaps: Gaps, machine: runners.Machine, most: int | None, errors: dict[Job, str]
) -> Iterator[tasks.Task]:
    budget = tasks.GPU_TASK if machine.gpu else tasks.CPU_TASK
    fitting = functools.partial(tasks.replicates_per_task, budget=budget, threads=machine.threads)
    keep = layout.spec.options["per_replicate"]
    for task in tasks.bundle(gaps, lambda job: most or fitting(job), budget, layout.seed, keep):
        # A point that has failed once is not worth the rest of its replicates.
        if pieces := [piece for piece in task.pieces if piece.job not in errors]:
            yield task._replace(pieces=pieces)


def _finish(
    layout: Layout, store: Store, errors: dict[Job, str], computed: int, outputs: Outputs
) -> Scan:
    table, record = tables.results(layout, store, errors), _record(layout)
    names = tuple(table.column_names[: table.column_names.index("networks")])
    header = {"parameters": names, "measures": layout.measures, "computed": computed}
    copy = outputs.clear(path := store.folder / f"{TABLE}.parquet")
    stamps.write_table(path, table, "scan", FORMAT_VERSION, provenance=record, **header)
    if copy:
        with files.atomic_output(copy) as stream:
            tables.write_rows(stream, table.column_names, table.to_batches())
    if layout.spec.options["per_replicate"]:
        tables.write_replicates(layout, store, errors, {"provenance": record}, outputs.clear)
    return Scan(table, names, tuple(layout.measures), record, computed)


@checks.keywords
def run(
    spec: Source,
    out: files.PathLike,
    *,
    client: Any = None,
    csv: bool = False,
    replicates_per_task: int | None = None,
    device: Devices = "auto",
    engine: str = "auto",
    threads: int | None = None,
    progress: bool = False,
) -> Scan:
    """Compute the points of `spec` that the folder `out` lacks, and write its results.parquet.

    A point's figures depend on its own parameters and the seed, and on no other argument. Points
    that fail give a warning, and are listed in `Scan.failures`; the next run tries them again.

    Parameters
    ----------
    spec
        The path of a TOML file, or the same as a dict. There, "network" may also be a network.
    client
        A Dask `Client`, or a scheduler's address. By default the scan runs in this process.
    csv
        Also write the tables as CSV.
    replicates_per_task
        Where to split a large ensemble. By default a task is a few seconds of work.
    device, engine, threads
        As in `sir.simulate`, on each worker. In process, "cuda" means every card.
    progress
        Show a bar with the time left on standard error.
    """
    if replicates_per_task is not None:
        replicates_per_task = checks.integer("replicates_per_task", replicates_per_task, 1)
    hardware = {"device": device, "engine": engine, "threads": threads}
    store, errors = Store(out), dict[Job, str]()
    layout = _settle(read_spec(spec), store)
    with contextlib.ExitStack() as stack:
        if client is None:
            machine = runners.probe(hardware)
        else:
            client = stack.enter_context(runners.connected(client))
        stack.enter_context(store.locked())
        gaps, points = _missing(layout, store)
        outputs = Outputs(store.folder, layout.spec.options["per_replicate"], csv)
        # Tables get passed on, so only the folder's own record says where the spec lies.
        own = {"spec_folder": layout.spec.folder, "earlier_replicates": layout.fewer}
        store.begin(_record(layout) | own)
        if gaps:
            runner: Any = runners.in_process
            if client is not None:
                machine = runners.probe_cluster(client, hardware)
                runner = functools.partial(runners.on_cluster, client)
            work = _work(layout, gaps, machine, replicates_per_task, errors)
            _gather(runner(work, layout.networks, hardware), store, gaps, points, progress, errors)
        scan = _finish(layout, store, errors, points, outputs)
    recipes = (job.ground.recipe for job in layout.jobs if job.kind in ON_REPLICATES)
    if layout.spec.options["networks"] == 1 and any(each and is_random(each) for each in recipes):
        logging.getLogger("gpusw").info(
            "the errors are for one network at each point; set networks to cover the recipe's"
        )
    if failures := scan.failures:
        error = failures[0].pop("error")
        checks.warn(
            f"{len(failures):,} of {plural(len(scan), 'point')} failed, and the table's error "
            f"column says why; the first is {describe(failures[0])}: {error}"
        )
    return scan
