"""The cache of compiled kernels on disk. No fault of its files may change or end a run."""

import contextlib
import functools
import hashlib
import logging
import pickle
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache, IndexDataCacheFile

_ROOT = Path(__file__).parents[2]
# At the top level only: compiled code cannot see what a function imports.
_IMPORT = re.compile(r"(?m)^from (gpusw[\w.]*) import (\([^)]*\)|.*)")


def _file_of(module: str) -> Path | None:
    path = _ROOT.joinpath(*module.split("."))
    return next(filter(Path.is_file, (path.with_suffix(".py"), path / "__init__.py")), None)


@functools.cache
def _source(path: Path) -> str:
    return path.read_text("utf-8") if path.is_file() else ""


@functools.cache
def _imported_by(path: Path) -> frozenset[Path]:
    files = set()
    for module, names in _IMPORT.findall(_source(path)):
        for name in re.findall(r"(\w+)(?: as \w+)?", re.sub("#.*", "", names)):
            files.add(_file_of(f"{module}.{name}") or _file_of(module))
    return frozenset(filter(None, files))


def sources_of(path: Path) -> list[Path]:
    """This file, and every file of the package that it imports, directly or through others."""
    found = {path}
    while more := {each for known in found for each in _imported_by(known)} - found:
        found |= more
    return sorted(found)


@functools.cache
def digest_of(path: Path) -> str:
    text = "".join(map(_source, sources_of(path)))
    return hashlib.sha256(text.encode()).hexdigest()[:12]


class _KeyedFiles(IndexDataCacheFile):
    """Numba's files, but with each key stored beside its code.

    Numba writes its index before the code and takes no lock. After a failed write, or a race
    between two processes, the index would point to the code for another signature.
    """

    def save(self, key: Any, data: Any) -> None:
        entry = self._dump((self._version, self._source_stamp, key, data))
        checksum = hashlib.sha256(entry).digest()
        # Named by the key, so that two processes never write different kernels to one file.
        name = self._data_name(int(hashlib.sha256(repr(key).encode()).hexdigest()[:12], 16))
        self._save_data(name, (checksum, entry))
        self._save_index(self._load_index() | {key: name})

    def load(self, key: Any) -> Any:
        if (stored := super().load(key)) is None:
            return None
        checksum, entry = stored
        if hashlib.sha256(entry).digest() != checksum:
            return None
        *made_for, data = pickle.loads(entry)
        return data if made_for == [self._version, self._source_stamp, key] else None


class KernelCache(FunctionCache):
    """Numba notices edits to a kernel's own file only. This also covers the files it imports."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        digest = digest_of(Path(function.__code__.co_filename))
        self._cache_file = _KeyedFiles(
            self._cache_path, f"{self._impl.filename_base}.keyed-{digest}", digest
        )

    def load_overload(self, *args: Any) -> Any:
        try:
            return super().load_overload(*args)
        except Exception:  # Unpickling a damaged file raises all kinds.
            with contextlib.suppress(OSError):
                self.flush()  # A sound index again, so that the new code can be saved.
            return None

    def save_overload(self, *args: Any) -> None:
        try:
            super().save_overload(*args)
        except Exception as error:
            _say_unsaved(getattr(error, "strerror", None) or type(error).__name__)


@functools.cache
def _say_unsaved(cause: str) -> None:
    logging.getLogger("gpusw").info(
        "cannot save compiled kernels (%s), so later runs compile again; "
        "make room, or set NUMBA_CACHE_DIR",
        cause,
    )
