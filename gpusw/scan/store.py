"""A scan's folder: its lock, its record, and the parts that hold finished work.

A part is named by the digest of its content, so a damaged one is known by reading it.
"""

import contextlib
import hashlib
import json
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from gpusw._support import checks, files, stamps
from gpusw._support.checks import plural
from gpusw.errors import GpuswError
from gpusw.scan.grid import Settings
from gpusw.scan.jobs import Job, Layout
from gpusw.scan.measures import ON_REPLICATES
from gpusw.scan.spec import FORMAT_VERSION
from gpusw.scan.tasks import Finished, Piece

RECORD, PARTS, TABLE, REPLICATES = "scan.json", "parts", "results", "replicates"
LOCK = ".lock"
OUTPUTS = [f"{name}.{suffix}" for name in (TABLE, REPLICATES) for suffix in ("parquet", "csv")]
_PART = "[0-9a-f]" * 32 + ".json"
_OPENING = b'{"kind": "scan part"'
_ELSEWHERE = "or use another folder"


class Stored(NamedTuple):
    first: int
    stop: int
    sums: str  # JSON, which is several times smaller than its objects.
    data: str | None  # The name of the part with each replicate's values.


def _name(content: bytes, suffix: str) -> str:
    return hashlib.sha256(content).hexdigest()[:32] + suffix


def _is_part(content: bytes) -> bool:
    return content.startswith(_OPENING)


class Store:
    def __init__(self, folder: files.PathLike) -> None:
        self.folder, self.shown = Path(os.path.expanduser(folder)), repr(os.fspath(folder))
        self.pieces: dict[tuple[str, str], list[Stored]] = {}
        self.damaged: list[Path] = []
        if self.folder.exists() and not self.folder.is_dir():
            raise GpuswError(f"{self.shown} is a file; a scan needs a folder")

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        """The system drops the lock when its process ends, however it ends."""
        import filelock

        lock = filelock.FileLock(self.folder / LOCK, timeout=0)
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            lock.acquire()
        except filelock.Timeout:
            raise GpuswError(
                f"another scan is writing to {self.shown}; wait for it, {_ELSEWHERE}"
            ) from None
        except (OSError, NotImplementedError) as error:
            reason = getattr(error, "strerror", None) or "its file system has no locks"
            raise GpuswError(f"cannot write to {self.shown}: {reason}; choose another") from None
        try:
            yield
        finally:
            lock.release()

    def _refusal(self, name: str) -> GpuswError:
        return GpuswError(f"{self.shown} has a {name} of its own; move it, {_ELSEWHERE}")

    def record(self) -> Settings | None:
        """What the last run of the folder's scan was, or None if there is no record of one."""
        lock, parts = self.folder / LOCK, self.folder / PARTS
        if lock.exists() and (not lock.is_file() or lock.stat().st_size):  # Locking would empty it.
            raise self._refusal(LOCK)
        if os.path.lexists(parts) and not parts.is_dir():
            raise self._refusal(PARTS)
        if not (path := self.folder / RECORD).exists():
            if not any(_is_part(each.read_bytes()) for each in parts.glob(_PART) if each.is_file()):
                for name in filter(lambda name: os.path.lexists(self.folder / name), OUTPUTS):
                    raise self._refusal(name)
                if parts.is_dir() and any(parts.iterdir()):
                    raise self._refusal(f"{PARTS}/")
            return None
        with stamps.reading(path):
            try:
                stamps.check_stamp(record := json.loads(path.read_bytes()), "scan", FORMAT_VERSION)
                kept = {key: record[key] for key in ("seed", "options", "files")}
                return kept | {"earlier_replicates": record.get("earlier_replicates", [])}
            except GpuswError:
                raise
            except (ValueError, LookupError, TypeError, RecursionError):
                raise GpuswError(
                    "it is damaged, or not a scan's; move it away, which loses no finished work"
                ) from None

    def _content(self, path: Path) -> bytes:
        with stamps.reading(path), contextlib.suppress(FileNotFoundError):
            return path.read_bytes()
        return b""

    def read_parts(self) -> None:
        for path in sorted((self.folder / PARTS).glob(_PART)):
            if _name(content := self._content(path), ".json") != path.name:
                if _is_part(content) or _OPENING.startswith(content):  # Any other is not ours.
                    self.damaged.append(path)
                continue
            with stamps.reading(path):
                stamps.check_stamp(part := json.loads(content), "scan part", FORMAT_VERSION)
            for piece in part["pieces"]:
                if name := piece["data"]:
                    if not re.fullmatch(r"[0-9a-f]{32}\.parquet", name):
                        raise self._refusal(f"{PARTS}/{path.name}")
                    if _name(self._content(path.with_name(name)), ".parquet") != name:
                        self.damaged.append(path.with_name(name))
                        piece["data"] = None
                self._index(piece)

    def _index(self, piece: Settings) -> None:
        stored = Stored(piece["first"], piece["stop"], json.dumps(piece["sums"]), piece["data"])
        self.pieces.setdefault((piece["subject"], piece["kind"]), []).append(stored)

    def check(self, layout: Layout, record: Settings | None) -> None:
        """Refuse a spec that would put other results in the place of the folder's."""
        if not self.pieces:
            return
        if record is not None:
            then = record["options"] | {"seed": record["seed"]}
            for key, value in (layout.spec.options | {"seed": layout.seed}).items():
                may_rise = key in ("replicates", "networks")
                raised = may_rise and value > then.get(key, value)
                if key != "per_replicate" and then.get(key, value) != value and not raised:
                    raise GpuswError(
                        f"the scan in {self.shown} has {key} = {then[key]}, and this spec has "
                        f"{value}; keep that value{' or raise it' * may_rise}, {_ELSEWHERE}"
                    )
            for path, digest in layout.files.items():
                if record["files"].get(path, digest) != digest:
                    raise GpuswError(
                        f"the network in {path!r} has changed since the scan in {self.shown} "
                        f"began; restore the file, {_ELSEWHERE}"
                    )
        # Structure that was measured beside a failing point must not keep that point in the grid.
        runs = {subject for subject, kind in self.pieces if kind.split()[0] in ON_REPLICATES}
        held = runs or {subject for subject, _ in self.pieces}
        held -= {subject for job in layout.jobs for subject, _ in job.earlier}
        if dropped := held - {job.subject for job in layout.jobs}:
            raise GpuswError(
                f"{self.shown} holds {plural(len(dropped), 'result')} that this spec leaves out, "
                "as a value, a measure or a file of nodes differs from the spec in its "
                f"{RECORD}; add values and keep the old ones, {_ELSEWHERE}"
            )

    def begin(self, record: Settings) -> None:
        with files.atomic_output(self.folder / RECORD) as stream:
            stamped = stamps.stamp("scan", FORMAT_VERSION) | record
            stream.write(json.dumps(stamped, indent=1).encode() + b"\n")
        with contextlib.suppress(OSError):  # Writing a part will say what is wrong.
            (self.folder / PARTS).mkdir(exist_ok=True)
        if self.damaged:
            checks.warn(
                f"{self.shown} had {plural(len(self.damaged), 'damaged or missing part')}; "
                "that work is done again"
            )
        unfinished = (
            p
            for at in (self.folder, self.folder / PARTS)
            for p in at.glob(f".gpusw-{'[0-9a-f]' * 16}.tmp")
        )
        for path in (*self.damaged, *unfinished):
            with contextlib.suppress(OSError):
                path.unlink()

    def cover(self, job: Job, with_data: bool) -> list[Stored]:
        """The job's stored pieces, in order, without any that overlap."""
        with_data = with_data and job.kind in ON_REPLICATES
        chosen: list[Stored] = []
        pieces = list(self.pieces.get(job.key, ()))
        for subject, each in job.earlier if job.kind in ON_REPLICATES else ():
            # Replicate i is on network i // each, so only those on the first network stay put.
            pieces += [p for p in self.pieces.get((subject, job.key[1]), ()) if p.stop <= each]
        for piece in sorted(pieces, key=lambda p: (p.first, -p.stop)):
            if (piece.data or not with_data) and (not chosen or piece.first >= chosen[-1].stop):
                chosen.append(piece)
        return chosen

    def gaps(self, job: Job, options: Settings) -> Iterator[tuple[Job, int, int]]:
        reached, total = 0, job.each * options["networks"]
        for first, stop, *_ in (*self.cover(job, options["per_replicate"]), (total, total)):
            if first > reached:
                yield job, reached, first
            reached = stop

    def _write(self, content: bytes, suffix: str) -> str:
        with files.atomic_output(self.folder / PARTS / (name := _name(content, suffix))) as stream:
            stream.write(content)
        return name

    def add(self, done: list[tuple[Piece, Finished]]) -> None:
        pieces: list[dict[str, Any]] = []
        for (job, first, stop), result in done:
            data = result.data and self._write(result.data, ".parquet")
            place = {"subject": job.subject, "kind": job.key[1], "first": first, "stop": stop}
            pieces.append(place | {"sums": result.sums, "data": data})
        part = stamps.stamp("scan part", FORMAT_VERSION) | {"pieces": pieces}
        self._write(json.dumps(part).encode(), ".json")
        for piece in pieces:
            self._index(piece)
