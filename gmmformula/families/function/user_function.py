"""A user's moment function: calling it, on its own data and on altered copies of them."""

from __future__ import annotations

import copy
import warnings
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd

from gmmformula.errors import GMMError
from gmmformula.families.parameters import called_at
from gmmformula.numerics.linalg import Array

# Alters one column, or one array whose first axis runs over the rows.
Edit = Callable[[Any], Any]


@dataclass(frozen=True)
class UserFunction:
    """The functions, their data, and the parameters' names and start values."""

    function: Callable[[pd.Series, Any], Any]
    jacobian: Callable[[pd.Series, Any], Any] | None
    data: Any
    names: pd.Index
    start: Array

    def call(self, function: Callable[[pd.Series, Any], Any], params: Array) -> Any:
        return called_at(function, params, self.names, self.data)

    @cached_property
    def returned(self) -> Any:
        """What the function gives at the start values."""
        return copy.copy(self.call(self.function, self.start))

    @cached_property
    def values(self) -> Array:
        return as_matrix(self.returned)

    @cached_property
    def table(self) -> pd.DataFrame | None:
        return as_table(self.data)

    def tried_on(self, data: Any, invalid: Literal["ignore", "raise"] = "ignore") -> Any:
        """Call the function on other data. None if it fails, or gives another shape."""
        quiet = np.errstate(all="ignore", invalid=invalid)
        with warnings.catch_warnings(action="ignore"), quiet, suppress(Exception):
            returned = self.function(pd.Series(self.start, self.names, copy=True), data)
            if as_matrix(returned).shape == self.values.shape:
                return returned
        return None

    def after(
        self,
        edit: Edit,
        spared: Collection[Any] = (),
        invalid: Literal["ignore", "raise"] = "ignore",
    ) -> Array | None:
        """Compute the moments on a copy of the data whose columns are edited, but for some."""
        count = 0 if self.table is None else len(self.table)
        returned = self.tried_on(_edited(self.data, edit, count, spared), invalid)
        return None if returned is None else as_matrix(returned)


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


def as_table(data: Any) -> pd.DataFrame | None:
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


def _edited(data: Any, edit: Edit, count: int, spared: Collection[Any]) -> Any:
    """Copy the data in their own form, editing whatever has `count` rows. Labels stay put."""
    if isinstance(data, pd.DataFrame):
        frame = data.copy()
        for j, name in enumerate(data.columns):
            if name not in spared:
                frame.isetitem(j, _edited(data.iloc[:, j], edit, count, ()))
        return frame
    if isinstance(data, Mapping):
        return {
            key: one if key in spared else _edited(one, edit, count, ())
            for key, one in data.items()
        }
    if isinstance(data, tuple):
        parts = [_edited(one, edit, count, ()) for one in data]
        return getattr(data, "_make", tuple)(parts)
    if not np.ndim(data) or len(data) != count:
        return data
    if isinstance(data, pd.Series):
        plain = isinstance(data.dtype, np.dtype)
        values = edit(data.to_numpy() if plain else data.array)
        return pd.Series(values, data.index, data.dtype, data.name, copy=True)
    values = np.array(edit(np.asarray(data)))
    return values.tolist() if isinstance(data, list) else values
