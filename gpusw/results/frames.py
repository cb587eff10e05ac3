"""An ensemble as tidy tables. pandas is imported only when one is asked for."""

from typing import Any

import numpy as np

from gpusw._support import checks, files, spreadsheet
from gpusw.errors import GpuswError
from gpusw.results import new_cases
from gpusw.results.humps import USUAL, humps_of
from gpusw.results.recorded import PARAMETER, TALLIES, Recorded

KINDS = ("replicates", "curves", "nodes")
SHARES = (0.05, 0.5, 0.95)
SUMMARY_COLUMNS = ("mean", "stderr", "5%", "median", "95%")


def summary_rows(held: Recorded, share: float | None = None) -> dict[str, list[float]]:
    names = ["final_size", "attack_rate", *["duration", "peak"] * held.reaches("summary")]
    names += ["peak_time"] * held.reaches("curves" if "max_steps" in held.provenance else "history")
    rows = {
        name: [*held.mean(held.field(name)), *held.quantiles(name, SHARES).astype(float).tolist()]
        for name in names
    }
    if share is None:
        share = humps.share if (humps := humps_of(held)) else USUAL
    sizes, nothing = held.fields["final_size"], [np.nan] * len(SHARES)
    is_major = sizes >= held.nodes_in(share)
    rows["major_outbreak"] = [*held.mean(is_major), *nothing]
    if is_major.any():
        nothing = np.quantile(sizes[is_major], SHARES, method="inverted_cdf").astype(float).tolist()
    return rows | {"major_size": [*held.mean(sizes, is_major), *nothing]}


def summary(held: Recorded, share: float | None) -> Any:
    import pandas as pd

    rows = summary_rows(held, share)
    return pd.DataFrame(list(rows.values()), pd.Index(rows, name="figure"), SUMMARY_COLUMNS)


def replicates(held: Recorded) -> Any:
    import pandas as pd

    first = held.provenance["first_replicate"]
    numbers = range(first, first + held.replicates) if held.chosen is None else held.chosen
    columns = {name: values for name, values in held.fields.items() if values.ndim == 1}
    columns.pop("peak_time", None)  # Scripts count on the columns that there were before it.
    if "doses" in held.fields:
        columns["doses"] = held.doses.sum(1)
    for name in held.parameters.keys() - {*columns, "replicate"}:  # Others keep their prefix.
        columns = {name if key == PARAMETER + name else key: each for key, each in columns.items()}
    return pd.DataFrame(columns, pd.Index(numbers, name="replicate"))


def _curves(held: Recorded) -> Any:
    import pandas as pd

    times = held.times.astype(np.int64 if "max_steps" in held.provenance else np.float64)
    counts = held.curves or {k: v / held.replicates for k, v in held.sums("curves").items()}
    columns = {name: values.ravel() for name, values in counts.items()}
    if "incidence" not in columns:
        try:
            new = new_cases.incidence(held) if held.curves else new_cases.total_incidence(held)
            columns["incidence"] = new.ravel() if held.curves else new / held.replicates
        except GpuswError:
            pass  # A file may not hold it, and the other columns are still wanted.
    keys = {"time": times}
    if held.curves:
        keys = {
            "replicate": np.repeat(held.numbers, len(times)),
            "time": np.tile(times, len(held.numbers)),
        }
    # A compartment may be named like a key.
    return pd.DataFrame(keys | {k + "_count" * (k in keys): v for k, v in columns.items()})


def risks(held: Recorded) -> Any:
    if "infection_time" in held.fields:
        return (held.fields["infection_time"] >= 0).mean(0)
    if (total := held.total("risk")) is None:
        raise GpuswError("risk was not recorded; run with risk=True, or record='history'")
    return total / held.replicates


def labels_of(held: Recorded) -> tuple[Any, ...]:
    if held.labels is None:
        raise GpuswError("this file does not hold the labels; take them from its network")
    return held.labels.items


def _nodes(held: Recorded) -> Any:
    import pandas as pd

    columns = {"risk": risks(held)}
    if held.reaches("history"):
        times = held.history("infection_time")
        with np.errstate(invalid="ignore"):
            columns["mean_infection_time"] = times.clip(0).sum(0, np.float64) / (times >= 0).sum(0)
    if (group := held.node_groups) is not None:
        columns["group"] = np.array(held.groups, object)[group]
    return pd.DataFrame(columns, pd.Index(labels_of(held), name="node", tupleize_cols=False))


def frame(held: Recorded, kind: str) -> Any:
    makers = dict(zip(KINDS, (replicates, _curves, _nodes), strict=True))
    return makers[checks.choice("kind of table", kind, KINDS)](held)


def write_csv(held: Recorded, kind: str, path: files.PathLike) -> None:
    """With the figures by compartment and by group, which the frame leaves to `Ensemble`."""
    table = frame(held, kind).reset_index(drop=kind == "curves")
    columns = {name: table[name].tolist() for name in table}
    if kind == "replicates":
        by_node = held.reaches("summary") and held.provenance.keys() & {"risk", "groups"}
        names = [
            f"{t}:{c}" for t in TALLIES if t in held.fields or by_node for c in held.compartments
        ]
        names += [f"group:{name}" for name in held.provenance.get("groups", {}).get("names", ())]
        columns |= {name: held.field(name).tolist() for name in names}
    for name in columns.keys() & {"node", "group"} if kind == "nodes" else ():
        columns[name] = ["" if v is None else spreadsheet.as_text(v) for v in columns[name]]
    spreadsheet.save(path, columns, held.provenance["seed"])
