"""What the reproductions share: their options, their tables and their pictures."""

import argparse
import io
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

from gpusw import Estimate, scan


def options(description: str | None, **files: str) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help="small sizes, for a few seconds' run")
    parser.add_argument("--out", type=Path, default=Path(), help="the folder for the pictures")
    for name, meaning in files.items():
        parser.add_argument(f"--{name.replace('_', '-')}", metavar="FILE", help=meaning)
    return parser.parse_args()


def run_scan(**spec: Any) -> scan.Scan:
    """In a study of your own, name a folder to keep: the scan then resumes."""
    with tempfile.TemporaryDirectory() as folder:
        return scan.run({"seed": 1} | spec, folder)


def column(found: scan.Scan, name: str) -> np.ndarray:
    """[points, 2]: means and standard errors."""
    return np.array([found.table[name], found.table[f"{name}_stderr"]], float).T


def mean(values: Any) -> Estimate:
    return Estimate(np.mean(values), np.std(values, ddof=1) / len(values) ** 0.5)


def _cell(value: Any) -> str:
    if np.shape(value) == (2,):
        exact = not value[1] > 1e-9
        return _cell(float(value[0])) if exact else str(Estimate(*value)).replace("+-", "±")
    return f"{value:,.6g}" if isinstance(value, int | float) else str(value)


def table(header: str, rows: Any) -> None:
    """Print Markdown. A pair of numbers is a mean and its standard error."""
    print(f"| {header} |\n|" + "---|" * (header.count("|") + 1))
    for row in rows:
        print(f"| {' | '.join(map(_cell, row))} |")
    print()


def panels(rows: int, columns: int, width: float = 4.4, height: float = 3.2) -> Any:
    figure = Figure((width * columns, height * rows), layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False).ravel()
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
        ax.set_prop_cycle(color=["#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9"])
    return axes


def save(axes: Any, path: Path) -> None:
    """With few colours, which makes the file several times smaller than `gpusw.plot.save`'s."""
    axes[0].figure.savefig(full := io.BytesIO(), dpi=85)
    path.parent.mkdir(parents=True, exist_ok=True)
    small = Image.open(full).convert("RGB").quantize(128, Image.Quantize.FASTOCTREE)
    small.save(scratch := path.with_suffix(".tmp"), "PNG", optimize=True)
    scratch.replace(path)
