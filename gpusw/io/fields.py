"""Turn columns of text into labels and numbers."""

import unicodedata
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from gpusw._support.checks import show
from gpusw._support.numerals import Numerals, matches
from gpusw._support.spreadsheet import GUARDED
from gpusw.errors import GpuswError, option
from gpusw.io.parsed import Options, typed


def joined(parts: list[Any]) -> Any:
    """One id from the columns that make it up."""
    return parts[0] if len(parts) == 1 else pc.binary_join_element_wise(*parts, ":")


def intern(columns: list[Any]) -> tuple[Any, NDArray[np.int32]]:
    """The distinct texts of these arrays, and the place of every entry among them."""
    coded = pa.chunked_array(columns, pa.string()).dictionary_encode()
    if not len(coded):
        return pa.array([], pa.string()), np.empty(0, np.int32)
    return coded.chunks[-1].dictionary, np.concatenate([c.indices.to_numpy() for c in coded.chunks])


def labels(texts: Any, options: Options) -> Any:
    """Distinct texts as labels: integers if all of them survive the round trip."""
    whole = matches(texts, "0|-?[1-9][0-9]{0,17}")
    if whole.all():
        return texts.cast(pa.int64()).to_numpy()
    names = texts.to_pylist()
    if matches(texts, f"'{GUARDED}.*").any():  # Written by `spreadsheet.as_text`.
        bare = pc.replace_substring_regex(texts, f"^'({GUARDED})", r"\1").to_pylist()
        names = bare if len(set(bare)) == len(bare) else names
    names = typed(names)
    if isinstance(names[0], str):
        _note_doubts(texts, whole, options)
    return names


def _note_doubts(texts: Any, whole: NDArray[np.bool_], options: Options) -> None:
    """Labels are kept exactly as written, so say where that may not be what was meant."""
    if matches(texts, r"[-+]?\d[\d.,\p{Zs}]*([eE][-+]?\d+)?").mean() >= 0.6:
        odd = show(texts[int(np.argmin(whole))].as_py())
        options.notes.append(f"kept the labels as text, as {odd} is not a plain whole number")
    folded = pc.utf8_rtrim(pc.utf8_lower(texts), ".")
    if not pc.all(pc.string_is_ascii(folded)).as_py():
        folded = pa.array([unicodedata.normalize("NFKC", text) for text in folded.to_pylist()])
    codes = folded.dictionary_encode().indices.to_numpy()
    if (copies := np.bincount(codes)).max() > 1:
        a, b = (texts[i].as_py() for i in np.flatnonzero(codes == copies.argmax())[:2])
        options.notes.append(f"kept labels that look alike apart, such as {a!a:.60} and {b!a:.60}")


def numbers(texts: Any, lines: NDArray[np.int64], what: str, options: Options) -> NDArray[Any]:
    """A column of finite numbers, with a decimal point or a decimal comma throughout."""

    def place(i: int) -> str:
        return f"line {lines[i]}: {what}"

    column, decimal = Numerals(texts), options.decimal
    if decimal is None and (doubt := column.doubt):
        decimal = doubt.mark
        problem = (
            f"{place(doubt.row)} {column.text(doubt.row)} may hold decimals or thousands; set "
            f"{option('decimal')} to ',' or '.'"
        )
        if doubt.mark == ",":
            raise GpuswError(problem)
        is_likely = options.delimiter == ";" or (doubt.beside_whole and doubt.ends_in_zero)
        if is_likely and not column.has_ungrouped_thousands:
            options.notes.append(f"{problem} (read it as decimals)")
    remedy = f"mend it, or check the {option('columns')} and {option('decimal')} options"
    return column.read(decimal or column.decimal, place, remedy)
