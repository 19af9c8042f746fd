"""gpuplan: a GPU batch engine for planning wireless networks.

The public API is `__all__`. Each name is imported on first use, which keeps `gpuplan --help` quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from gpuplan.api import anneal, build, calibrate, check, evaluate, export, predict, run, solve, status
    from gpuplan.diagnosis import doctor
    from gpuplan.errors import GpuplanError, InputError
    from gpuplan.instance import Instance
    from gpuplan.propagation.p1546 import p1546_loss_db
    from gpuplan.propagation.p1812 import p1812_loss_db
    from gpuplan.result import Result, Score, Summary
    from gpuplan.starter import init
    from gpuplan.store.instance_set import read_instances, write_instances
    from gpuplan.store.result_file import read_result, write_result

__all__ = [
    "GpuplanError",
    "InputError",
    "Instance",
    "Result",
    "Score",
    "Summary",
    "anneal",
    "build",
    "calibrate",
    "check",
    "doctor",
    "evaluate",
    "export",
    "init",
    "p1546_loss_db",
    "p1812_loss_db",
    "predict",
    "read_instances",
    "read_result",
    "run",
    "solve",
    "status",
    "write_instances",
    "write_result",
]

_HOMES = (
    "errors",
    "instance",
    "result",
    "store.instance_set",
    "store.result_file",
    "propagation.p1546",
    "propagation.p1812",
    "api",
    "starter",
    "diagnosis",
)


def __getattr__(name: str) -> Any:
    if name in __all__:
        for home in _HOMES:
            if hasattr(module := import_module(f"gpuplan.{home}"), name):
                return getattr(module, name)
    raise AttributeError(f"module 'gpuplan' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
