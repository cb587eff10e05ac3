"""Open the result of a scan."""

import os

from gpusw._support import files, stamps
from gpusw._support.parameter_docs import documented
from gpusw.errors import GpuswError
from gpusw.results.scan import Scan
from gpusw.scan.spec import FORMAT_VERSION
from gpusw.scan.store import TABLE


@documented
def load(path: files.PathLike) -> Scan:
    """Open a scan's folder, or its results.parquet."""
    if os.path.isdir(path := os.path.expanduser(path)):
        path = os.path.join(path, f"{TABLE}.parquet")
    with stamps.reading(path), open(path, "rb") as stream, stamps.open_parquet(stream) as file:
        if (header := stamps.header_of(file, "scan", FORMAT_VERSION)) is None:
            raise GpuswError("it has no gpusw header; open other Parquet files with pandas")
        names = tuple(header["parameters"]), tuple(header["measures"])
        table = file.read().replace_schema_metadata()
        return Scan(table, *names, header["provenance"], header["computed"])
