"""Where tasks run: in this process, on all its GPUs, or on a Dask cluster."""

import contextlib
import itertools
import logging
import pickle
import queue
import threading
import time
import warnings
from collections.abc import Generator, Iterator
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from typing import Any, NamedTuple

from gpusw import rng
from gpusw._support import checks
from gpusw._support.devices import is_auto, resolve_devices
from gpusw._support.version import __version__
from gpusw.engines import select_engine
from gpusw.engines.joining import CpuAndCards
from gpusw.errors import GpuswError
from gpusw.network.core import Network, revised
from gpusw.scan import tasks
from gpusw.scan.grid import Settings
from gpusw.scan.tasks import Finished, Task

Done = Generator[tuple[Task, list[Finished]]]
_PATIENCE = 5  # Seconds between looks at a silent cluster.
_REMIND = 600  # Seconds between lines in the log about it.
_RELEASE = f"gpusw {__version__} (stream {rng.STREAM_VERSION})"


class Machine(NamedTuple):
    """What decides the size of a task."""

    gpu: bool
    threads: int


def probe(hardware: Settings) -> Machine:
    engine = select_engine(**hardware)
    return Machine(engine.device.type == "cuda" or isinstance(engine, CpuAndCards), engine.threads)


def devices(hardware: Settings) -> list[Any]:
    """A scan gives each named card whole tasks, and "cuda" names them all."""
    if is_auto(hardware["device"]) or not probe(hardware).gpu:
        return [hardware["device"]]
    every = str(hardware["device"]) == "cuda"
    return [str(place) for place in resolve_devices("all" if every else hardware["device"])]


def _network_of(task: Task, networks: dict[str, Any]) -> Any:
    return networks.get(task.pieces[0].job.ground.name)


def in_process(work: Iterator[Task], networks: dict[str, Network], hardware: Settings) -> Done:
    places = devices(hardware)
    if len(places) == 1:  # In the caller's thread, where Ctrl-C stops a task at once.
        try:
            for task in work:
                yield task, tasks.carry_out(task, _network_of(task, networks), hardware)
        finally:
            tasks.forget()
        return
    free: queue.SimpleQueue[Any] = queue.SimpleQueue()
    for place in places:
        free.put(place)

    def run(task: Task) -> tuple[Task, list[Finished]]:
        own = hardware | {"device": (place := free.get())}
        try:
            return task, tasks.carry_out(task, _network_of(task, networks), own)
        finally:
            free.put(place)

    pool, pending = ThreadPoolExecutor(len(places), "gpusw-scan"), set[Any]()
    try:
        while True:
            more = itertools.islice(work, 2 * len(places) - len(pending))
            if not (pending := pending | {pool.submit(run, task) for task in more}):
                return
            done, pending = wait(pending, 0.5, FIRST_COMPLETED)
            yield from (future.result() for future in done)
    finally:
        pool.shutdown(wait=not pending, cancel_futures=True)


def _on_worker(release: str, function: Any, packed: bytes, *more: Any) -> Any:
    """The arguments come pickled, so that Dask does not search them for tasks of its own."""
    if release != _RELEASE:
        raise GpuswError(f"a worker has {_RELEASE}, and the scan {release}; install the same")
    return function(pickle.loads(packed), *more)


def _carry_out(given: tuple[Task, Settings], network: Network | None) -> list[Finished]:
    return tasks.carry_out(given[0], network, given[1])


@contextlib.contextmanager
def connected(client: Any) -> Iterator[Any]:
    """From a Client, which stays open, or from a scheduler's address."""
    distributed = checks.optional("distributed", "distributed")
    if isinstance(client, distributed.Client):
        yield client
        return
    if not isinstance(client, str):
        raise GpuswError(f"client must be a Dask Client or an address, got {checks.show(client)}")
    try:
        own = distributed.Client(client, set_as_default=False)
    except (OSError, ValueError) as error:
        raise GpuswError(
            f"cannot reach a Dask scheduler at {client!r} ({error}); check the address"
        ) from None
    with own:
        yield own


def _lost(error: BaseException) -> GpuswError:
    return GpuswError(
        f"the Dask cluster failed ({tasks.explain(error):.200}); finished work is stored, "
        "so mend the cluster and run the scan again"
    )


class _Watch:
    """Says in the log when a cluster has no workers, again every so often, and when they return."""

    def __init__(self, client: Any) -> None:
        self.client = client
        self.said: float | None = None

    def look(self) -> int:
        """The workers' threads."""
        threads = sum(self.client.nthreads().values())
        log = logging.getLogger("gpusw")
        if threads and self.said is not None:
            log.info("the Dask cluster has workers now")
            self.said = None
        elif not threads and (self.said is None or time.monotonic() - self.said > _REMIND):
            log.warning(
                "the Dask cluster has no workers, so the scan waits; finished work is stored. "
                "If jobs end at their walltime, start them with adapt(), not scale()"
            )
            self.said = time.monotonic()
        return threads


def probe_cluster(client: Any, hardware: Settings) -> Machine:
    """Waits for the first worker."""
    answered, watch = threading.Event(), _Watch(client)
    try:
        asked = client.submit(_on_worker, _RELEASE, probe, pickle.dumps(hardware), pure=False)
        asked.add_done_callback(lambda _: answered.set())
        while not answered.wait(_PATIENCE):
            watch.look()
        return asked.result()
    except GpuswError:
        raise
    except Exception as error:
        raise _lost(error) from None


def _outcome(future: Any, task: Task) -> list[Finished]:
    try:
        return future.result()  # If its worker has just died, this waits for another.
    except Exception as error:
        if future.status != "error":
            raise
        # The task's own fault, as when it takes the memory of one worker after another.
        return [Finished({}, error=tasks.explain(error))] * len(task.pieces)


def on_cluster(
    client: Any, work: Iterator[Task], networks: dict[str, Network], hardware: Settings
) -> Done:
    ended: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def submit(task: Task) -> Any:
        packed, network = pickle.dumps((task, hardware)), _network_of(task, shared)
        future = client.submit(_on_worker, _RELEASE, _carry_out, packed, network, pure=False)
        future.add_done_callback(ended.put)
        return future

    pending: dict[Any, Task] = {}
    watch = _Watch(client)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            # Scattered data would die with its worker. The scheduler can run this again.
            shared = {
                name: client.submit(pickle.loads, pickle.dumps(revised(net)), pure=False)
                for name, net in networks.items()
            }
        while True:
            # A few tasks for each thread keep all busy, and the scheduler's memory flat.
            room = 4 * max(watch.look(), 2) - len(pending)
            pending |= {submit(task): task for task in itertools.islice(work, max(room, 0))}
            if not pending:
                return
            with contextlib.suppress(queue.Empty):  # After a while, new workers may have come.
                task = pending.pop(future := ended.get(timeout=_PATIENCE))
                yield task, _outcome(future, task)
    except GpuswError:
        raise
    except Exception as error:
        raise _lost(error) from None
    finally:
        with contextlib.suppress(Exception):
            client.cancel(list(pending))
