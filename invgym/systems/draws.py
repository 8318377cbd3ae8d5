"""Random draws inside compiled dynamics.

Each environment owns a stream: one 64-bit word of Steele, Lea and Flood's SplitMix64 generator. Handing a NumPy
Generator to compiled code costs more than a whole step, and a word per environment makes the result of a seed
independent of how many environments or threads there are.
"""

from typing import Any, NamedTuple

import numpy as np
from numba.extending import overload
from numpy.typing import NDArray

from invgym.compiled import compile_cached, kernel
from invgym.laws import Floats
from invgym.solvers.model import Ints

Stream = NDArray[np.uint64]

DRAW = -1  # in place of a given outcome: draw one
GOLDEN = np.uint64(0x9E3779B97F4A7C15)


@kernel
def scramble(word: Any) -> Any:
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


def _uniform(stream: Stream) -> float:
    stream[0] += GOLDEN
    return (np.int64(scramble(stream[0]) >> np.uint64(12)) + 0.5) * 2.0**-52


# Compiled even when Python calls it, because NumPy warns of the overflow that the generator relies on.
uniform = compile_cached(_uniform, _nrt=False, forceinline=True)


class Alias(NamedTuple):
    """Walker's alias tables, a row per law: a draw takes one uniform number and no search."""

    keep: Floats
    other: Ints


def alias_tables(*pmfs: Floats) -> Alias:
    width = max(map(len, pmfs))
    tables = Alias(np.zeros((len(pmfs), width)), np.zeros((len(pmfs), width), np.int64))
    for pmf, keep, other in zip(pmfs, *tables, strict=True):
        keep[: len(pmf)] = pmf * width
        other[:] = np.argmax(pmf)
        small, large = np.flatnonzero(keep < 1).tolist(), np.flatnonzero(keep >= 1).tolist()
        while small and large:
            topped_up, donor = small.pop(), large.pop()
            other[topped_up] = donor
            keep[donor] -= 1 - keep[topped_up]
            (small if keep[donor] < 1 else large).append(donor)
    return tables


@kernel
def draw(tables: Alias, row: int, stream: Stream) -> int:
    spot = uniform(stream) * tables.keep.shape[1]
    column = np.uint64(int(spot))
    other = tables.other[np.uint64(row), column]
    return int(spot) if spot - int(spot) < tables.keep[np.uint64(row), column] else other


@kernel
def first_above(cumulative: Floats, low: int, high: int, value: float) -> int:
    """The first index in low..high whose entry exceeds `value`, or `high` if none does."""
    while low < high:
        middle = (low + high) >> 1
        above = cumulative[np.uint64(middle)] > value
        low, high = (low if above else middle + 1), (middle if above else high)
    return low


@kernel
def least_of(count: int, stream: Stream) -> float:
    """The least of `count` independent uniform numbers."""
    return 1 - uniform(stream) ** (1 / count)


def note(report: Any, time: float, field: int, value: float) -> None:
    """Tell whoever is watching that a field of the state takes `value` at `time` within the period.

    Rendering plays a period again in plain Python with a report that has `events`. Compiled, this is nothing.
    """
    if hasattr(report, "events"):
        report.events.append((float(time), int(field), float(value)))


@overload(note, jit_options={"_nrt": False, "forceinline": True})
def _no_note(report, time, field, value):  # type: ignore[no-untyped-def]
    return lambda report, time, field, value: None
