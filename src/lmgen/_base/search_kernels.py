"""Binary search, for kernels."""

from __future__ import annotations

from typing import Any

from lmgen._base.arrays import Array
from lmgen._base.kernels import helper


@helper
def lower_bound(values: Array, low: Any, high: Any, value: Any) -> Any:
    """Return the first place in a sorted run whose value is not below `value`, or `high` if there is none."""
    while low < high:
        middle = (low + high) >> 1
        if values[middle] < value:
            low = middle + 1
        else:
            high = middle
    return low
