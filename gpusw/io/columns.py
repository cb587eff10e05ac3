"""Which columns of an edge table hold the ends and the weights. No role is guessed in silence."""

import itertools
import re
from collections import Counter
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow.compute as pc

from gpusw._support.checks import show
from gpusw._support.numerals import matches
from gpusw.errors import GpuswError, option, worded
from gpusw.io.delimiters import is_number
from gpusw.io.headers import NOT_A_NODE
from gpusw.io.parsed import WEIGHT_NAMES, Options
from gpusw.io.rows import Rows
from gpusw.network.roles import End, Names, column_index, joined_columns, named_ends, plain_name

CLOCK = r"\d{4}-\d\d-\d\d.*|\d\d?[/.]\d\d?[/.]\d{2,4}.*|\d\d?:\d\d.*|1\d{9}(\d{3})?"
_TIME = CLOCK + r"|\d+[.,]\d*[1-9]"
_SAMPLE = 100_000  # Rows.
_AS_CONTACTS = worded("with read_contacts", "with --model contact-sir", "with the key contacts")
_OTHER_READERS = (
    f". To keep the times, read it as contacts, {_AS_CONTACTS}; for layers, set "
    f"{option('format')} to 'multiplex'"
)


def _split_ids(names: Sequence[str]) -> str | None:
    """For a header such as house1, person1, house2, person2: the columns option that joins them."""
    plain = list(map(plain_name, names))
    for first, second in ("12", "ab"):
        stems = [name[:-1] for name in plain[:2] if name.endswith(first)]
        if len(stems) == 2 and plain[2:4] == [stem + second for stem in stems]:
            return f"{names[0]}+{names[1]},{names[2]}+{names[3]}"
    return None


def choose_ends(names: Names, options: Options) -> tuple[End, End] | None:
    """If the options or the header say which they are."""
    if options.columns:
        source, target, *weight = (joined_columns(column, names) for column in options.columns)
        if len({source, target, *weight}) < len(options.columns):
            raise GpuswError("columns names one column twice; give the source's and the target's")
        return source, target
    named = named_ends(names or (), surely=True)
    if names and (joined := _split_ids(names)):
        alone = "1,3" if named is None else f"{named[0] + 1},{named[1] + 1}"
        if named is None:
            raise GpuswError(
                f"each end has two columns in its header {show(names)}; set {option('columns')} "
                f"to {joined} if both make up an id, and to {alone} if the first alone does"
            )
        options.notes.append(
            f"took columns {alone} as the ends (if an id has two parts, set {option('columns')} "
            f"to {joined})"
        )
    if named is None and "weight" in map(plain_name, (names or ())[:2]):
        raise GpuswError(
            f"its header {show(names)} names no source and target; set {option('columns')}"
        )
    return named and ((named[0],), (named[1],))


class Weight(NamedTuple):
    column: int
    named: bool  # By the options or the header, and not only by its place.


def choose_weight(
    names: Names, width: int, ends: tuple[End, End], options: Options
) -> Weight | None:
    """Even if weights are not wanted, the column that plainly holds them: a 0 there matters."""
    if options.columns and len(options.columns) > 2:
        return Weight(column_index(options.columns[2], names, "columns"), named=True)
    if isinstance(options.weights, str):
        return Weight(column_index(options.weights, names, "weights"), named=True)
    plain = list(map(plain_name, names or ()))
    used = {*ends[0], *ends[1]}
    for name in WEIGHT_NAMES:
        if name in plain and plain.index(name) not in used:
            return Weight(plain.index(name), named=True)

    others = [i for i in range(width) if i not in used and plain[i : i + 1] != [""]]
    if names:
        possible = [
            i for i in others if i >= len(names) or not (NOT_A_NODE(names[i]) or plain[i] == "id")
        ]
    else:  # What comes before the ends is a time, a layer or a row number.
        possible = [i for i in others if i > min(used)]
    if not names and not options.columns and len(possible) == 2:
        del possible[1]  # KONECT's order: weight, then time.
    if not options.weights:
        return Weight(possible[0], named=False) if len(possible) == 1 else None
    if len(possible) > 1:
        raise GpuswError("several columns could be the weights; give theirs third in columns")
    if others and not possible:
        raise _no_weight(others[0], names)
    if possible and names and possible[0] < len(names):
        options.notes.append(f"took column {show(names[possible[0]])} as the weights")
    return Weight(possible[0], named=False) if possible else None


def _no_weight(column: int, names: Names) -> GpuswError:
    title = show(names[column]) if names and column < len(names) else column + 1
    return GpuswError(
        f"its column {title} looks like a time or an id, not a weight; set {option('merge')} to "
        "'count' to weigh edges by their number of rows, or give the weights' column third in "
        "columns"
    )


def doubt_left_out(names: Names, used: Collection[int], options: Options) -> None:
    """A static network has no place for layers or spells."""
    for i, name in enumerate(names or ()):
        if i not in used and re.fullmatch("layer(id|name)?", plain_name(name)):
            options.notes.append(
                f"left out its column {show(name)}, so all layers are one; to keep them, set "
                f"{option('format')} to 'multiplex'"
            )
        elif i not in used and re.fullmatch(
            "duration.*|terminus|end(time|date)|tend", plain_name(name)
        ):
            options.notes.append(
                f"left out its column {show(name)}, so each edge is there all the time; to keep "
                f"the spells, read it as contacts, {_AS_CONTACTS}"
            )


def rises(texts: Any) -> bool:
    """Whether they are whole numbers that never fall, as times in a log."""
    if not matches(texts, "[0-9]{1,18}").all():
        return False
    values = np.asarray(texts.cast("int64"))
    return bool((np.diff(values) >= 0).all() and values[-1] > values[0])


def _repeats(a: Any, b: Any) -> bool:
    pairs = list(zip(a.to_pylist(), b.to_pylist(), strict=True))
    return len(set(pairs)) < len(pairs)


def doubt_weights(
    rows: Rows, names: Names, ends: tuple[End, End], column: int, options: Options
) -> None:
    """For a column that only its place makes the weights."""
    sample = rows.where(slice(_SAMPLE))
    weights = sample.column(column)
    if matches(weights, CLOCK).mean() > 0.5:
        raise _no_weight(column, names)
    if len(sample) > 3 and rises(weights) and _repeats(*(sample.column(end[0]) for end in ends)):
        options.notes.append(
            f"took column {column + 1} as the weights, though it rises as times do (if it holds "
            f"times, set {option('merge')} to 'count')"
        )


def overlap(a: Any, b: Any) -> float:
    left, right = set(a.unique().to_pylist()), set(b.unique().to_pylist())
    return len(left & right) / len(left | right)


def _loops(a: Any, b: Any) -> int:
    return int(np.count_nonzero(np.asarray(pc.equal(a, b))))


def _loops_by_chance(a: Any, b: Any) -> float:
    """How many rows would have the same value in both, if the columns were unrelated."""
    left, right = (Counter(column.to_pylist()) for column in (a, b))
    return sum(count * right[value] for value, count in left.items()) / len(a)


def _is_time(column: Any) -> bool:
    return bool(matches(column, _TIME).mean() > 0.5)


def _likely_ends(columns: list[Any], names: Names, barred: int) -> tuple[int, int]:
    """The first two columns that share their values, leaving one out."""
    able = [
        i
        for i, column in enumerate(columns)
        if i != barred
        and not _is_time(column)
        and not (names and i < len(names) and NOT_A_NODE(names[i]))
    ]
    scores = {
        (i, j): overlap(columns[i], columns[j])
        for i, j in itertools.combinations(able, 2)
        if _loops(columns[i], columns[j]) <= len(columns[i]) / 10
    }
    best = max(scores.values(), default=0)
    return next((pair for pair, score in scores.items() if score >= best / 2), (1 - barred, 2))


def _first_is_no_node(columns: list[Any], options: Options) -> bool:
    first, second, third = columns[:3]
    rows = len(first)
    if _is_time(first) and not _is_time(second):
        return True
    loops = _loops(second, third)
    shifted = loops < rows / 10 and overlap(second, third) > max(2 * overlap(first, second), 0.2)
    # In a handful of rows, small whole weights overlap the labels by chance.
    if shifted and (rows >= 8 or overlap(first, second) == 0 < len(first.unique()) - 1):
        return True

    # Steps that count up from 1 look like ids. But as ends they give loops and repeats, while the
    # next two columns never agree.
    told = len(columns) == 3 and (options.weights or options.merge not in (None, "count"))
    if told or loops or not (_loops(first, second) or _repeats(first, second)):
        return False
    if _loops_by_chance(second, third) >= 7:
        return True
    if not (rises(first) and matches(third, "[0-9]{1,18}").all()):
        return False
    if matches(second, "[0-9]{1,18}").all():
        in_order = pc.all(pc.less(second.cast("int64"), third.cast("int64"))).as_py()
        if in_order and (len(columns) > 3 or (rows >= 8 and overlap(second, third) > 0.2)):
            return True
    options.notes.append(
        "took the first column as a node, though it rises as times do (if it holds times, set "
        f"{option('columns')} to 2,3)"
    )
    return False


def _second_is_no_node(columns: list[Any]) -> bool:
    """As in "a knows b", "a -> b" or "a 2024-01-31 b"."""
    first, second, third = columns[:3]
    if overlap(first, second) or overlap(second, third):
        return False
    if matches(second, f"{CLOCK}|[-<>=]+").all() and not _is_time(first):
        return True
    worded = not any(map(is_number, second.unique().to_pylist()))
    weighted = matches(third, r"[-+.,\deE]+").all() and not matches(first, r"\d+").all()
    return (
        worded and not weighted and overlap(first, third) > 0 and len(second.unique()) < len(second)
    )


def check_first_columns(
    rows: Rows, names: Names, indent: int, width: int, options: Options
) -> None:
    """Refuse to take the first two columns as the ends if the rows suggest otherwise."""
    sample = rows.where(slice(_SAMPLE))
    columns = [sample.column(i) for i in range(indent, min(width, indent + 8))]
    names = names and names[indent:]
    headed = [bool(NOT_A_NODE(name)) for name in (names or ())[:2]] + [False] * 2
    first = headed[0] or _first_is_no_node(columns, options)
    if first or headed[1] or _second_is_no_node(columns):
        source, target = (
            indent + i + 1 for i in _likely_ends(columns, names, barred=int(not first))
        )
        role = "first column, as in {}, may be a time, a layer or a row number"
        role = role if first else "second column, as in {}, may be a relation or a time"
        raise GpuswError(
            f"its {role.format(show(sample.row(0)[indent:]))} rather than a node; set "
            f"{option('columns')} to {source},{target} if so, and to {indent + 1},{indent + 2} if "
            "not" + _OTHER_READERS * first
        )
    if width - indent > 4 and all(map(is_number, filter(None, sample.row(0)[indent + 1 :]))):
        raise GpuswError(
            f"it has {width - indent} columns of numbers but is no square matrix; set "
            f"{option('columns')} to the two that hold the ends, such as 1,2, or set "
            f"{option('format')} to 'groups', 'adjlist' or 'incidence'"
        )
