"""Estimators. Each file declares its own as `Method` records, from which all else is derived."""

import importlib
import pkgutil

from gmmformula.estimation.plan import METHODS, Estimate, Method, Plan, Structure

for _module in pkgutil.iter_modules(__path__):
    importlib.import_module(f"{__name__}.{_module.name}")

__all__ = ["METHODS", "Estimate", "Method", "Plan", "Structure"]
