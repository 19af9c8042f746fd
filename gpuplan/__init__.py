"""gpuplan: a GPU batch engine for planning wireless networks.

The public API is `__all__`. Each name is imported on first use, which keeps `gpuplan --help` quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from gpuplan.core.version import __version__ as __version__

if TYPE_CHECKING:
    from gpuplan.commands.anneal import anneal, run, solve
    from gpuplan.commands.build import build
    from gpuplan.commands.calibrate import calibrate
    from gpuplan.commands.check import check
    from gpuplan.commands.compare import compare
    from gpuplan.commands.coverage import coverage
    from gpuplan.commands.doctor import doctor
    from gpuplan.commands.evaluate import evaluate
    from gpuplan.commands.export import export
    from gpuplan.commands.init import init
    from gpuplan.commands.predict import predict
    from gpuplan.commands.profile import profile
    from gpuplan.commands.propose import propose
    from gpuplan.commands.status import status
    from gpuplan.core.errors import GpuplanError, InputError
    from gpuplan.core.instance import Instance
    from gpuplan.core.loss_model import LossModel
    from gpuplan.core.result import Result, Score, Summary
    from gpuplan.propagation.itm import itm_loss_db
    from gpuplan.propagation.p1546 import p1546_loss_db
    from gpuplan.propagation.p1812 import p1812_loss_db
    from gpuplan.store.instance_set import read_instances, write_instances
    from gpuplan.store.result_file import read_result, write_result

__all__ = [
    "GpuplanError",
    "InputError",
    "Instance",
    "LossModel",
    "Result",
    "Score",
    "Summary",
    "anneal",
    "build",
    "calibrate",
    "check",
    "compare",
    "coverage",
    "doctor",
    "evaluate",
    "export",
    "init",
    "itm_loss_db",
    "p1546_loss_db",
    "p1812_loss_db",
    "predict",
    "profile",
    "propose",
    "read_instances",
    "read_result",
    "run",
    "solve",
    "status",
    "write_instances",
    "write_result",
]

_HOMES = {
    "commands.anneal": ("anneal", "run", "solve"),
    "core.errors": ("GpuplanError", "InputError"),
    "core.instance": ("Instance",),
    "core.loss_model": ("LossModel",),
    "core.result": ("Result", "Score", "Summary"),
    "propagation.itm": ("itm_loss_db",),
    "propagation.p1546": ("p1546_loss_db",),
    "propagation.p1812": ("p1812_loss_db",),
    "store.instance_set": ("read_instances", "write_instances"),
    "store.result_file": ("read_result", "write_result"),
}
"""Every other name is a command's."""


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'gpuplan' has no attribute {name!r}")
    home = next((home for home, names in _HOMES.items() if name in names), f"commands.{name}")
    return getattr(import_module(f"gpuplan.{home}"), name)


def __dir__() -> list[str]:
    return __all__
