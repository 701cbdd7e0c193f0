"""A user's moment function: calling it, and finding out which rows its answer is about."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from gmmformula.design.frames import column
from gmmformula.design.sample import Source
from gmmformula.errors import GMMError
from gmmformula.numerics.linalg import Array


@dataclass(frozen=True)
class UserFunction:
    """The functions, their data, and the names of their parameters."""

    function: Callable[[pd.Series, Any], Any]
    jacobian: Callable[[pd.Series, Any], Any] | None
    data: Any
    names: pd.Index

    def call(self, function: Callable[[pd.Series, Any], Any], params: Array) -> Any:
        with np.errstate(all="ignore"):  # the search may try values that overflow
            return function(pd.Series(params, self.names, copy=True), self.data)

    def rows_behind(self, returned: Any, params: Array) -> pd.DataFrame:
        """Find the data's rows that the moments belong to; with no columns, if that is unknown."""
        data, count = _table(self.data), len(returned)
        index = returned.index if isinstance(returned, pd.Series | pd.DataFrame) else None
        unmatched = pd.DataFrame(index=pd.RangeIndex(count) if index is None else index)
        if data is None:
            return unmatched
        if index is not None and not index.equals(data.index):
            labels = self._keeps_labels(index, data, params)
            if labels and data.index.is_unique and index.isin(data.index).all():
                return data.loc[index]
            if labels is not False:
                return unmatched
        return data if count == len(data) else unmatched

    def missing_rows(self, values: Array, source: Source, params: Array) -> Array:
        """Find the rows that are NaN because of lags or missing data, and not of the arithmetic."""
        absent = pd.Series(np.isnan(values).any(axis=1))
        if absent.all() or not absent.any():
            return np.zeros(len(values), bool)
        frame = source.frame
        units = np.zeros(len(values)) if source.entity is None else column(frame, source.entity)
        at_edge = absent.groupby(units).cummin() | absent[::-1].groupby(units[::-1]).cummin()[::-1]
        # A column may be to blame if the moments are missing wherever it is.
        gaps = frame.isna().to_numpy(bool)
        explained = at_edge.to_numpy(bool) | gaps[:, ~gaps[~absent].any(axis=0)].any(axis=1)
        if gaps.any() and (absent & ~explained).any() and isinstance(self.data, pd.DataFrame):
            with suppress(GMMError):  # a lag carries a gap to another row
                again = as_matrix(self._tried_on(self.data.ffill().bfill(), params))
                explained |= again.shape == values.shape and ~np.isnan(again).any(axis=1)
        return absent.to_numpy() & explained

    def _keeps_labels(self, index: pd.Index, data: pd.DataFrame, params: Array) -> bool | None:
        """Tell whether an index holds the data's labels or is a new 0, 1, …; None if neither."""
        if index.name is not None or not index.equals(pd.RangeIndex(len(index))):
            return index.names == data.index.names or None
        if data is not self.data or not pd.api.types.is_integer_dtype(data.index):
            return False
        # It could be either. Labels move when the data's do.
        moved = getattr(self._tried_on(data.set_axis(data.index + 1), params), "index", None)
        return True if (index + 1).equals(moved) else False if index.equals(moved) else None

    def _tried_on(self, data: pd.DataFrame, params: Array) -> Any:
        """Call the function on data that it was not written for, and get None if it fails."""
        with warnings.catch_warnings(action="ignore"), suppress(Exception):
            return replace(self, data=data).call(self.function, params)
        return None


def as_matrix(returned: Any) -> Array:
    """Check what the function returned."""
    try:
        values = np.asarray(
            returned.astype(float) if hasattr(returned, "iloc") else returned, float
        )
    except (TypeError, ValueError):
        values = np.empty(())
    if values.ndim not in (1, 2) or isinstance(returned, list | tuple):
        raise GMMError(
            "The function must return an array or DataFrame of numbers, with one row for each "
            "observation and one column for each moment. np.column_stack joins columns."
        )
    return values.reshape(len(values), -1)


def _table(data: Any) -> pd.DataFrame | None:
    """See arrays, or a dict or tuple of them, as columns."""
    if isinstance(data, pd.DataFrame):
        return data
    with suppress(ValueError, TypeError):
        if isinstance(data, np.ndarray | pd.Series):
            return pd.DataFrame(data)
        parts = dict(enumerate(data)) if isinstance(data, tuple) else dict(data)
        arrays = {key: np.asarray(one) for key, one in parts.items() if np.ndim(one)}
        columns = {key: one for key, one in arrays.items() if one.ndim == 1}
        for key, one in arrays.items():
            columns |= {f"{key}[{j}]": part for j, part in enumerate(one.T) if one.ndim == 2}
        return pd.DataFrame(columns)
    return None
