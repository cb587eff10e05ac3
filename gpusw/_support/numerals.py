"""A column of numbers as text. One convention for points and commas holds for all its values."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from gpusw._support.checks import show
from gpusw.errors import GpuswError

Place = Callable[[int], str]  # Says where a value was, such as "line 7: the weight".
_OTHER = {".": ",", ",": "."}
NUMERAL = r"[-+]?(\d[\d.,'\p{Zs}]*|[.,]\d+)([eE][-+]?\d+)?"  # In any convention, or in none.


def matches(texts: Any, pattern: str) -> NDArray[np.bool_]:
    return np.asarray(pc.match_substring_regex(texts, f"(?s)^({pattern})$"), bool)


def _pattern(decimal: str) -> str:
    digits = rf"(\d+|[1-9]\d{{0,2}}([{_OTHER[decimal]}]\d{{3}})+)"
    return rf"[-+]?({digits}([{decimal}]\d*)?|[{decimal}]\d+)([eE][-+]?\d{{1,4}})?"


class Doubt(NamedTuple):
    """Every mark of the column could part decimals or thousands, as that of 1.060 could."""

    row: int  # Of the first such value.
    mark: str
    beside_whole: bool  # Whether other values have no mark.
    ends_in_zero: bool  # Whether one has a last digit of 0, which decimals seldom have.
    ends_in_zeros: bool  # Whether one is like 1.000, as whole numbers with three decimals are.


class Numerals:
    """The texts of one column, and what they show of their convention."""

    def __init__(self, texts: Any) -> None:
        texts = pa.array(texts, pa.string()) if isinstance(texts, list) else texts
        # As in 1 500 and 1'500.
        self.texts = pc.replace_substring_regex(texts, r"[\p{Zs}'](\d{3})\b", r"\1")
        self.fits = {mark: matches(self.texts, _pattern(mark)) for mark in _OTHER}

    def text(self, index: int) -> str:
        return show(self.texts[index].as_py())

    @property
    def are_numbers(self) -> NDArray[np.bool_]:
        return self.fits["."] | self.fits[","]

    @property
    def decimal(self) -> str:
        """The decimal mark that fits the most values; where both fit alike, the point."""
        return "," if self.fits[","].sum() > self.fits["."].sum() else "."

    @property
    def doubt(self) -> Doubt | None:
        if not (self.fits["."] & self.fits[","]).all():
            return None
        if not (marked := matches(self.texts, ".*[.,].*")).any():
            return None
        pointed = matches(self.texts, r".*\..*")
        return Doubt(
            row=int((pointed if pointed.any() else marked).argmax()),
            mark="." if pointed.any() else ",",
            beside_whole=not marked.all(),
            ends_in_zero=bool(matches(self.texts, ".*[.,].*0").any()),
            ends_in_zeros=bool(matches(self.texts, ".*[.,]000").any()),
        )

    @property
    def has_ungrouped_thousands(self) -> bool:
        return bool(matches(self.texts, r"[-+]?\d{4,}").any())

    def read(self, decimal: str, place: Place, remedy: str = "mend it") -> NDArray[np.float64]:
        """Finite numbers."""
        if not (fits := self.fits[decimal]).all():
            i = int(fits.argmin())
            like = " with the decimal mark of the others" * bool(self.are_numbers[i])
            raise GpuswError(f"{place(i)} {self.text(i)} is not a number{like}; {remedy}")
        plain = pc.replace_substring(self.texts, _OTHER[decimal], "")
        values = np.asarray(pc.replace_substring(plain, ",", ".").cast(pa.float64()))
        if not (finite := np.isfinite(values)).all():
            i = int(finite.argmin())
            raise GpuswError(f"{place(i)} {self.text(i)} is too large; mend it")
        return values

    def read_leniently(self, decimal: str, place: Place, doubts: list[str]) -> NDArray[np.float64]:
        """As `read`; but a typed column may mix 1.5 and 2,5 if no value then has two readings."""
        only = {mark: self.fits[mark] & ~self.fits[_OTHER[mark]] for mark in _OTHER}
        is_clear = matches(self.texts, r"[-+]?\d*[.,]?\d*([eE][-+]?\d+)?") & self.are_numbers
        is_clear &= only["."] | only[","] | ~matches(self.texts, ".*[.,].*")
        if not (only["."].any() and only[","].any() and is_clear.all()):
            return self.read(decimal, place)
        first, second = (self.text(int(only[mark].argmax())) for mark in _OTHER)
        doubts.append(f"one column has both {first} and {second}; read both marks as decimal marks")
        return Numerals(pc.replace_substring(self.texts, ",", ".")).read(".", place)
