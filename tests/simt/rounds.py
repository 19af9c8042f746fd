"""Counts one round of a search in the harness, laid out as for an A100."""

from typing import NamedTuple

from gpuplan.backend.cuda import CudaDevice
from gpuplan.backend.device import CpuDevice
from gpuplan.search.tempering import Tempering, advance
from tests.simt.compiler import A100_MULTIPROCESSORS, resident_threads
from tests.simt.harness import FILE_OF, SimtRuntime


class Counted(NamedTuple):
    launches: list
    sweeps: int
    bytes_in: int
    bytes_out: int

    def of(self, name):
        return [launch for launch in self.launches if launch.name == name]

    def fill(self, name):
        """The mean of the threads that have work, over those that an A100 holds of this kernel."""
        shares = [one.working / resident_threads(FILE_OF[name], name, one.shape) for one in self.of(name)]
        return sum(min(share, 1) for share in shares) / len(shares)

    def in_a_row(self, *names):
        """Of a sweep, in those kernels: barriers, the end of each launch included, and a warp's own votes."""
        launches = [launch for name in names for launch in self.of(name)]
        barriers, votes = (
            sum(counts) for counts in zip(*((one.barriers + 1, one.votes) for one in launches), strict=True)
        )
        return barriers / self.sweeps, votes / self.sweeps


def counted_round(planning, progress=0.5):
    """The CPU takes the search that far first."""
    search = planning.start(CpuDevice())
    while search.progress < progress and not search.done:
        advance([search])
    runtime, snapshot = SimtRuntime(order=0, block=1024, counting=True), search.snapshot()
    runtime.multiprocessors = A100_MULTIPROCESSORS
    search = Tempering(planning.space, planning.search, CudaDevice(runtime), snapshot=snapshot)
    runtime.launches, runtime.bytes_in, runtime.bytes_out = [], 0, 0
    advance([search])
    copied = runtime.bytes_in, runtime.bytes_out
    return Counted([*runtime.launches], int(search.snapshot()["sweeps"] - snapshot["sweeps"]), *copied)
