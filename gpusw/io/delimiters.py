"""Find the delimiter of a table, and split single lines at it."""

import csv
import itertools
import re
from collections import Counter

SPACE = " "  # As a delimiter: any run of spaces and tabs.
_DELIMITERS = ("\t", ";", ",", "|", SPACE)
_NUMBER = re.compile(r"[-+]?(\d+([.,]\d*)?|[.,]\d+)([eE][-+]?\d+)?|[-+]?\d{1,3}([.,]\d{3})+[.,]\d+")
_SPACED_FIELD = re.compile(r'"((?:[^"]|"")*)"(?=\s|$)|(\S+)')
_ITEM = r"(?:-?[\d.]+|'[^'\"\n]*')"
_FLAT = rf"\({_ITEM}(?:, ?{_ITEM})*,?\)"
_PART = rf"(?:{_ITEM}|{_FLAT})"
# A whole field as Python prints a tuple, which is how NetworkX names the nodes of a grid.
TUPLE = rf"(?<![^\s,;|\[])\({_PART}(?:,|(?:, ?{_PART})+)\)(?![^\s,;|\]])"
_QUOTED = re.compile(r'(?<![^\s,;|])"[^"]*"(?![^\s,;|])')


def quote_tuples(text: str) -> str:
    """So that each is one field. Lines that have quotes of their own stay as they are."""
    return re.sub(r'(?m)^[^"\n(]*\([^"\n]*$', lambda line: re.sub(TUPLE, r'"\g<0>"', line[0]), text)


def is_number(text: str) -> bool:
    return _NUMBER.fullmatch(text) is not None


def split(line: str, delimiter: str) -> list[str]:
    """One line's fields, less empty ones at the end."""
    if delimiter == SPACE:
        return [bare or quoted.replace('""', '"') for quoted, bare in _SPACED_FIELD.findall(line)]
    try:
        fields = [
            f.strip() for f in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        ]
    except csv.Error:  # A field too long for the csv module.
        fields = [field.strip() for field in line.split(delimiter)]
    while fields and not fields[-1]:
        fields.pop()
    return fields


def guess_delimiter(lines: list[str]) -> str:
    # What stands between quotes separates nothing.
    lines = [_QUOTED.sub(lambda field: re.sub(r"[\t;,|]", "_", field[0]), line) for line in lines]

    def agreement(delimiter: str) -> float:
        widths = Counter(len(split(line, delimiter)) for line in lines)
        several = [rows for width, rows in widths.items() if width > 1]
        return sum(several) + max(several, default=0) / (len(lines) + 1)

    # Words in a title say nothing about the delimiter, so spaces are the last resort.
    best = max(_DELIMITERS[:-1], key=agreement)
    if agreement(best) < len(lines) / 2 and not any(best in line for line in lines[-1:]):
        return SPACE
    if agreement(best) < len(lines) / 2 < agreement(SPACE) - 1:
        return SPACE
    words = [line.split() for line in lines[len(lines) // 2 :]]
    if (
        best == "\t"
        and len(set(map(len, words))) == 1
        and all(map(is_number, itertools.chain(*words)))
    ):
        has_gaps = any(line.startswith("\t") for line in lines[:1])  # A matrix's empty corner.
        mixed = any(" " in line.strip() or "\t\t" in line for line in lines[len(lines) // 2 :])
        return SPACE if mixed and not has_gaps else best
    is_headed = len(first := split("".join(lines[:1]), ",")) > 1 and " " not in first[0]
    is_headed = is_headed and not is_number(first[0]) and len(first) == len(split(lines[-1], ","))
    if (
        best == ","
        and not is_headed
        and all(
            len(row) > 2 and all(is_number(word) and word[-1] != "," for word in row if "," in word)
            for row in words
        )
    ):
        return SPACE  # Decimal commas, as in "1 2 0,5".
    return best
