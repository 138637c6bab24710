"""Learn feedback policies for signal temporal logic tasks. docs/api.md lists the public names."""

from __future__ import annotations

import importlib
from typing import Any

__version__ = "0.3.0"

# Imported on first use, so that each command and node loads only what it needs.
_HOMES = {
    "Driver": "driving.driver",
    "Formula": "logic.formula",
    "InputError": "errors",
    "Monitor": "logic.online.monitor",
    "Policy": "guide.policy",
    "Run": "results.run",
    "RunFault": "errors",
    "Scenario": "scenario.loading",
    "StlPi2Error": "errors",
    "learn": "api",
    "load_run": "results.run",
    "load_scenario": "scenario.loading",
    "parse_formula": "logic.parser",
    "replay": "api",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'stl_pi2' has no attribute '{name}'")
    return getattr(importlib.import_module(f"stl_pi2.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*globals(), *_HOMES]
