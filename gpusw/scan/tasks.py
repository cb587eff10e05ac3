"""Cut the missing observations into tasks, and carry a task out."""

import itertools
import math
import threading
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from gpusw import graphs
from gpusw._support import memory, stamps
from gpusw._support.estimates import Estimate
from gpusw.errors import GpuswError, option
from gpusw.network.contacts import static
from gpusw.network.core import Network
from gpusw.scan import measures, sums
from gpusw.scan.grid import Settings
from gpusw.scan.jobs import Job
from gpusw.scan.points import spell_keys
from gpusw.scan.spec import FORMAT_VERSION

# Work is counted in nodes and edges times replicates. A CPU core does about 2**30 in a second.
CPU_TASK, GPU_TASK = 2**32, 2**37
_WORTH_SENDING = 1 / 32  # Of those.
_SHARING = 4096  # Replicates that make the building of their network a small part of a task.
_HELD = 2**20  # Nodes and edges of the networks that one task holds, unless it has only one.
_DYNAMICS_COST = 512  # In outbreaks, which have one bit where these have a float and more steps.
_PIECE_BYTES = 150
_MOST_REPLICATES, _MOST_PIECES = 2**22, 256


class Piece(NamedTuple):
    job: Job
    first: int
    stop: int

    @property
    def replicates(self) -> int:
        """Roughly how many outbreaks would take as long."""
        job = self.job
        searched = min(job.arguments.get("samples") or job.ground.nodes, job.ground.nodes)
        cost = {"distances": searched, "small_world": 12 * searched}.get(job.kind, 100)
        if job.kind in measures.ON_REPLICATES:
            cost = _DYNAMICS_COST if job.kind == "dynamics" else 1
        return (self.stop - self.first) * (10 * job.arguments.get("replicates", 0) or cost)

    @property
    def work(self) -> float:
        return self.replicates * self.job.ground.size


class Task(NamedTuple):
    """Pieces that run on the same networks."""

    pieces: list[Piece]
    seed: int
    per_replicate: bool


class Finished(NamedTuple):
    """The outcome of one piece: sums and perhaps a Parquet file, or an error."""

    sums: dict[str, sums.Sums]
    data: bytes | None = None
    error: str | None = None


def replicates_per_task(job: Job, budget: int, threads: int) -> int:
    """Whole blocks of 512, and at least two for each thread."""
    fitting = budget // job.ground.size
    if job.kind == "dynamics":
        return max(min(fitting // _DYNAMICS_COST, _MOST_REPLICATES), 8)
    return max(min(fitting, _MOST_REPLICATES) // (512 * threads), 2) * 512 * threads


def _cut(job: Job, first: int, stop: int, most: int) -> Iterator[Piece]:
    """Each piece is whole networks, or a part of one. Cuts are alike for all jobs of a kind."""
    each = job.each
    load = each if job.kind in measures.ON_REPLICATES else Piece(job, 0, 1).replicates
    together = max(min(most // load, _HELD // job.ground.size), 1)
    while first < stop:
        end = (first // each + 1) * each
        if first % each == 0 and end <= stop and each <= most:
            end = min((first // each // together + 1) * together, stop // each) * each
        else:
            end = min(end, stop, first + most)
        yield Piece(job, first, end)
        first = end


def bundle(
    missing: Iterable[tuple[Job, int, int]],
    most: Callable[[Job], int],
    budget: int,
    seed: int,
    keep: bool,
) -> Iterator[Task]:
    """Tasks for these (job, first, stop), in an order that builds each network once."""
    for _, gaps in itertools.groupby(missing, lambda gap: gap[0].ground.name):
        pieces: list[Piece] = []
        for job, first, stop in gaps:
            count = (stop - first) // min(most(job), max(_HELD // job.ground.size, 1) * job.each)
            memory.require(
                _PIECE_BYTES * count,
                f"listing {count:,} tasks",
                f"run fewer replicates, or set {option('replicates_per_task')} higher",
            )
            pieces += _cut(job, first, stop, most(job))
        pieces.sort(key=lambda piece: piece.first // piece.job.each)
        for _, same in itertools.groupby(pieces, lambda piece: piece.first // piece.job.each):
            held, replicates, work = [], 0, 0.0
            for piece in same:
                held.append(piece)
                replicates, work = replicates + piece.replicates, work + piece.work
                enough = (
                    replicates >= min(_SHARING, most(piece.job)) and work >= _WORTH_SENDING * budget
                )
                if enough or len(held) == _MOST_PIECES or replicates >= most(piece.job):
                    yield Task(held, seed, keep)
                    held, replicates, work = [], 0, 0.0
            if held:
                yield Task(held, seed, keep)


@dataclass(frozen=True, repr=False)
class _Remembering(graphs.Recipe):
    """A recipe that keeps the networks it built last, for the points that follow."""

    room: int = 1
    built: dict[tuple[Any, int], Network] = field(default_factory=dict)

    def build(self, *, seed: int | None = None, index: int = 0) -> Network:
        if (seed, index) not in self.built:
            if len(self.built) == self.room:
                del self.built[next(iter(self.built))]
            self.built[seed, index] = super().build(seed=seed, index=index)
        return self.built[seed, index]


_latest = threading.local()


def forget() -> None:
    vars(_latest).clear()


def _subject(job: Job, network: Network | None) -> Any:
    if (recipe := job.ground.recipe) is None:
        return network
    if getattr(_latest, "name", None) != job.ground.name:
        # Twice what a task holds, as the pieces of different kinds overlap.
        room = max(2 * _HELD // job.ground.size, 1)
        _latest.name = job.ground.name
        _latest.recipe = _Remembering(recipe.name, recipe.parameters, room)
    return _latest.recipe


def _arguments(piece: Piece, task: Task, hardware: Settings) -> Settings:
    job, first, stop = piece
    given = job.arguments | hardware
    given |= {"seed": task.seed, "first_replicate": first, "replicates": stop - first}
    return given if job.ground.recipe is None else given | {"replicates_per_network": job.each}


def _summed(values: measures.Values, job: Job, task: Task) -> Finished:
    data = None
    if task.per_replicate:
        table, sink = pa.table(values), pa.BufferOutputStream()
        with stamps.table_writer(sink, table.schema, "scan part", FORMAT_VERSION) as writer:
            writer.write_table(table)
        data = sink.getvalue().to_pybytes()
    return Finished({name: sums.add_up(each, job.each) for name, each in values.items()}, data)


def _on_networks(piece: Piece, task: Task, subject: Any, hardware: Settings) -> Finished:
    job, found = piece.job, []
    function, given = measures.ON_NETWORKS[job.kind][0], job.arguments | {"seed": task.seed}
    for index in range(piece.first, piece.stop):
        net = subject.build(seed=task.seed, index=index) if job.ground.recipe else static(subject)
        found.append(function(net, index, given, hardware))
    totals = {}
    for name in found[0]:
        pairs = [f[name] if isinstance(f[name], Estimate) else (f[name], math.nan) for f in found]
        means, errors = np.array(pairs, np.float64).T
        totals[name] = added = sums.add_up(means, 1)
        if added and len(found) == 1 and math.isfinite(errors[0]):
            added.append(float(errors[0]))
    return Finished(totals)


def explain(error: BaseException) -> str:
    return (
        spell_keys(error) if isinstance(error, GpuswError) else f"{type(error).__name__}: {error}"
    )


def _is_outbreak(piece: Piece) -> bool:
    return piece.job.kind in ("size", "summary")


def _finish(
    pieces: list[Piece], task: Task, network: Network | None, hardware: Settings
) -> list[Finished]:
    """Outbreaks, or a single piece of another kind. A piece that fails stops no other."""
    job = pieces[0].job
    try:
        subject = _subject(job, network)
        if job.kind not in measures.ON_REPLICATES:
            return [_on_networks(pieces[0], task, subject, hardware)]
        points = [(piece.job.kind, _arguments(piece, task, hardware)) for piece in pieces]
        if job.kind == "dynamics":
            return [_summed(measures.of_dynamics(subject, points[0][1]), job, task)]
        found = zip(measures.of_outbreaks(subject, points), pieces, strict=True)
        return [_summed(values, piece.job, task) for values, piece in found]
    except Exception as error:
        if len(pieces) == 1:
            return [Finished({}, error=explain(error))]
    return [_finish([piece], task, network, hardware)[0] for piece in pieces]


def carry_out(task: Task, network: Network | None, hardware: Settings) -> list[Finished]:
    """`network` is the file's, if the task has no recipe."""
    outbreaks = list(filter(_is_outbreak, task.pieces))
    shared = iter(_finish(outbreaks, task, network, hardware) if outbreaks else [])
    return [
        next(shared) if _is_outbreak(piece) else _finish([piece], task, network, hardware)[0]
        for piece in task.pieces
    ]
