"""Runs the shipped CUDA kernels without a GPU, in the place of gpuplan.backend.cupy_runtime.

It tests logic, bounds, and races within a block. It says nothing of a device's memory ordering, its maths
library or its speed.
"""

import hashlib
import os
import platform
import re
import struct
import subprocess
import tempfile
import threading
import weakref
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpuplan.backend.cuda import Shape
from gpuplan.backend.kernel import KERNEL_FOLDER, kernel_signatures, spliced_source
from tests.simt.harmless import is_harmless

HERE = Path(__file__).parent
BUILD = HERE.parents[1] / "build" / "simt"
FLAGS = ["-std=c++20", "-O1", "-g1", "-ffp-contract=off", "-fno-strict-aliasing", f"-I{HERE}"]
FLAGS += ["-fcf-protection=none"] if platform.machine() == "x86_64" else []
UNDEFINED = ["-fsanitize=bounds,shift-exponent,signed-integer-overflow", "-fno-sanitize-recover=all"]
ACCESS_HOOKS = ["-fsanitize=thread", "--param=tsan-instrument-func-entry-exit=0"]  # see accesses.cpp
ALLOCATE, FREE, COPY_IN, COPY_OUT, LAUNCH, COUNTS, NEXT_RACE = range(7)
FILE_OF = {
    name: file
    for file in (str(path.relative_to(KERNEL_FOLDER)) for path in KERNEL_FOLDER.rglob("*.cu"))
    for name in kernel_signatures(file)
}


class KernelFault(Exception):
    """The harness or a sanitizer stopped a kernel."""


class Launched(NamedTuple):
    """The counts are those of counts.h. `working` is 0 unless the runtime is `counting`."""

    name: str
    shape: Shape
    working: int
    barriers: int
    votes: int


def built(arguments, source=""):
    inputs = sorted([*HERE.glob("*.h"), *HERE.glob("*.cpp")])
    digest = hashlib.sha256(repr((FLAGS, arguments, source, [path.read_bytes() for path in inputs])).encode())
    target = BUILD / digest.hexdigest()[:20]
    if not target.exists():
        BUILD.mkdir(parents=True, exist_ok=True)
        draft = target.with_suffix(f".{os.getpid()}")
        subprocess.run(["g++", *FLAGS, *arguments, "-o", draft], input=source.encode(), check=True)
        draft.replace(target)
    return target


@cache
def _server():
    plain = [
        built(["-O2", "-c", HERE / f"{name}.cpp"]) for name in ("scheduler", "accesses", "counts", "races")
    ]
    return built(["-fsanitize=address", *UNDEFINED, "-rdynamic", HERE / "server.cpp", *plain, "-ldl"])


def _layout_checks(parameter):
    """The compiler confirms the layout that launches assume of each struct."""
    if parameter.members:
        yield f"static_assert(sizeof({parameter.c_type}) == {parameter.dtype.itemsize});"
    for member in parameter.members:
        offset = parameter.dtype.fields[member.name][1]
        yield f"static_assert(offsetof({parameter.c_type}, {member.name}) == {offset});"
        yield from _layout_checks(member)


@cache
def _source(file, folder):
    lines = ['#include "cuda.h"', spliced_source(file, folder)]
    for name, parameters in kernel_signatures(file).items():
        lines.append(
            f'extern "C" void simt_{name}(const simt::Argument* a, size_t n) {{ simt_call({name}, a, n); }}'
        )
        lines.extend(check for parameter in parameters for check in _layout_checks(parameter))
    return "\n".join(lines)


@cache
def _library(file, folder):
    """Linked apart, to leave ThreadSanitizer's own library out."""
    arguments = [*ACCESS_HOOKS, *UNDEFINED, "-fPIC", "-fno-gnu-unique", "-c", "-x", "c++", "-"]
    return built(["-shared", *UNDEFINED, built(arguments, _source(file, folder))])


@cache
def _statement_at(file, folder, offset):
    """The line of the kernel's own text that made an access, given the place to which its hook returns."""
    command = ["addr2line", "--inlines", "-e", _library(file, folder), hex(offset - 1)]
    line = re.search(r"<stdin>:(\d+)", subprocess.run(command, capture_output=True, text=True).stdout)
    return (
        _source(file, folder).splitlines()[int(line[1]) - 1].strip() if line else f"the code at {offset:#x}"
    )


class Memory:
    def __init__(self, ptr):
        self.ptr = ptr


class SimtRuntime:
    """`order` is 0 for threads upwards, 1 for downwards, else a shuffle's seed. `block` caps block sizes."""

    name = "SIMT harness"
    multiprocessors = 1

    def __init__(self, order=2, block=64, folder=KERNEL_FOLDER, capacity=2**32, counting=False):
        self.order, self.block, self.folder, self.capacity = order, block, folder, capacity
        self.counting, self.used, self.launches, self.bytes_in, self.bytes_out = counting, 0, [], 0, 0
        self._lock, self._unused = threading.RLock(), []
        self._errors = tempfile.TemporaryFile()  # noqa: SIM115
        environment = {**os.environ, "ASAN_OPTIONS": "detect_leaks=0:detect_stack_use_after_return=0"}
        self._process = subprocess.Popen(
            [_server()], stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=self._errors, env=environment
        )
        weakref.finalize(self, _close, self._process, self._errors)

    def allocate(self, size):
        while self._unused:
            address, freed = self._unused.pop()
            self.ask(FREE, address)
            self.used -= freed
        if self.used + size > self.capacity:
            raise MemoryError(f"out of memory allocating {size} bytes")
        self.used += size
        memory = Memory(self.ask(ALLOCATE, size))
        weakref.finalize(memory, self._unused.append, (memory.ptr, size))
        return memory

    def free_bytes(self):
        return self.capacity - self.used + sum(size for _, size in self._unused)

    def copy_in(self, memory, values):
        self.bytes_in += values.nbytes
        self.ask(COPY_IN, memory.ptr, values.tobytes())

    def copy_out(self, memory, values):
        self.bytes_out += values.nbytes
        self.ask(COPY_OUT, memory.ptr, values.nbytes, into=values.reshape(-1).view("u1"))

    def largest_block(self, kernel):
        return self.block

    def launch(self, kernel, shape, arguments):
        self.run(kernel.file, kernel.name, shape, arguments)

    def record(self, launches):
        return None

    def run(self, file, name, shape, arguments):
        takes_jobs = kernel_signatures(file)[name][0].name == "jobs"
        table = int(arguments[0].view(np.uint64)[0]) if takes_jobs else 0
        names = os.fsencode(_library(file, self.folder)), name.encode()
        sizes = *shape.grid, shape.block, shape.shared_bytes, self.order, table, self.counting, len(arguments)
        counts = np.zeros(3, np.uint64)
        with self._lock:
            self.ask(LAUNCH, *names, *sizes, *(argument.tobytes() for argument in arguments))
            self.ask(COUNTS, into=counts.view("u1"))
            races = list(iter(lambda: self.ask(NEXT_RACE), 0))
        for race in races:
            first, second = (_statement_at(file, self.folder, offset) for offset in divmod(race, 2**32))
            if not is_harmless(first, second):
                raise KernelFault(f"a race in {name}, between\n    {first}\nand\n    {second}")
        self.launches.append(Launched(name, shape, *counts.tolist()))

    def ask(self, *parts, into=None):
        message = b"".join(
            struct.pack("Q", len(p)) + p if isinstance(p, bytes) else struct.pack("Q", p) for p in parts
        )
        with self._lock:
            self._process.stdin.write(message)
            self._process.stdin.flush()
            if into is not None:
                self._process.stdout.readinto(into)
            answer = self._process.stdout.read(8)
        if len(answer) < 8:
            self._process.wait()
            self._errors.seek(0)
            raise KernelFault(self._errors.read().decode()[:3000])
        return struct.unpack("Q", answer)[0]


def _close(process, errors):
    process.kill()
    process.communicate()
    errors.close()
