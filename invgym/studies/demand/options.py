"""What the user can say about a file, where the file does not say it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, get_args, get_origin, get_type_hints

from invgym.errors import InputError


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """The reading options of `invgym fit`, under the same names. "auto" stops at what is ambiguous."""

    layout: Literal["auto", "rows", "columns", "records"] = "auto"
    item: Sequence[str] = ()
    date: Sequence[str] = ()
    quantity: str | None = None
    ignore: Sequence[str] = ()
    period: Literal["auto", "day", "workday", "week", "month", "quarter", "year"] = "auto"
    date_order: Literal["auto", "dmy", "mdy", "ymd"] = "auto"
    decimal: Literal["auto", "point", "comma"] = "auto"
    negative: Literal["stop", "zero", "net"] = "stop"
    fractional: Literal["stop", "round"] = "stop"
    unit: float | None = None
    blanks: Literal["missing", "zero"] = "missing"
    dashes: Literal["stop", "missing", "zero"] = "stop"
    repeats: Literal["stop", "add"] = "stop"
    unlabelled: Literal["stop", "above", "skip"] = "stop"
    keep_totals: bool = False
    header_row: int | None = None
    sheet: str | None = None
    encoding: str | None = None
    delimiter: str | None = None

    def __post_init__(self) -> None:
        for name, hint in get_type_hints(ReadOptions).items():
            value = getattr(self, name)
            if get_origin(hint) is Literal and value not in get_args(hint):
                raise InputError(f"{name} must be one of {', '.join(get_args(hint))}, not {value!r}")
            if get_origin(hint) is Sequence and isinstance(value, str):
                object.__setattr__(self, name, (value,))
        if self.unit is not None and not 0 < self.unit < math.inf:
            raise InputError(f"--unit must be a number above 0, not {self.unit:g}")
