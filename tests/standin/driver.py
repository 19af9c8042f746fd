"""A stand-in for the NVIDIA driver, on which the real CuPy and the real NVRTC run.

Memory and launches are those of the SIMT harness. A cubin gives the limits and the arguments of its kernels,
and never runs. A method named after a CUDA function takes its arguments as words, and raises Status to fail.
"""

import atexit
import ctypes
import itertools
import struct
import threading
import time
import traceback
from dataclasses import dataclass, field

import numpy as np

from gpuplan.backend.cuda import Shape
from tests.simt.harness import ALLOCATE, COPY_IN, COPY_OUT, FILE_OF, FREE, SimtRuntime
from tests.standin import cubin, entry_points

INVALID_VALUE, OUT_OF_MEMORY, INSUFFICIENT_DRIVER, NO_DEVICE = 1, 2, 35, 100
NOT_FOUND, ILLEGAL_ADDRESS, NOT_SUPPORTED, SYSTEM_MISMATCH, UNKNOWN = 500, 700, 801, 803, 999
_ERROR_NAMES = {OUT_OF_MEMORY: b"CUDA_ERROR_OUT_OF_MEMORY", ILLEGAL_ADDRESS: b"CUDA_ERROR_ILLEGAL_ADDRESS"}
_ALIGNMENT = 512
_TO_DEVICE, _TO_HOST = 1, 2
_MAJOR, _MINOR, _MULTIPROCESSORS = 75, 76, 16  # attributes of a device
_MAJOR_AT, _MULTIPROCESSORS_AT, _PROPERTIES_BYTES = 360, 384, 1008  # in CUDA 13's cudaDeviceProp
_SURVIVE_A_FAULT = (
    "cudaGetDevice",
    "cudaSetDevice",
    "cudaFree",
    "cuModuleUnload",
    "cuGetError",
    "cudaGraphDestroy",
    "cudaGraphExecDestroy",
    "cudaStreamDestroy",
    "cudaEventDestroy",
)


class Status(Exception):
    pass


def _put(address, value, kind=ctypes.c_int):
    kind.from_address(address).value = value


def _int(word):
    """The upper half of a word is undefined where the argument has 32 bits."""
    return word & 0xFFFFFFFF


@dataclass
class Driver:
    gpus: int = 1
    cuda: int = 13
    architecture: int = 80
    multiprocessors: int = 8
    capacity: int = 2**32
    count_status: int = 0
    """What counting the GPUs fails with."""
    faults: dict[str, list[int]] = field(default_factory=dict)
    """For a kernel: which of its launches fails, and with what. An illegal address loses the GPU for good,
    and a full GPU stays full.
    """
    has_graphs: bool = True

    def __post_init__(self):
        self.uses, self.launches = set(), []
        self.replays, self._graphs, self._captures = 0, [], {}
        self._simt, self._lock, self._thread = SimtRuntime(), threading.RLock(), threading.local()
        self._blocks, self._modules, self._functions, self._is_lost = {}, [], [], False
        self._streams = itertools.count(0x57)
        self._events = []

    def install(self):
        """Before CuPy is imported."""
        own = [name for name in dir(self) if name[:2] == "cu" and name[2].isupper()]
        atexit.register(entry_points.redirect(own, self._answer))

    def _answer(self, name, words):
        if self._is_lost and not name.startswith(_SURVIVE_A_FAULT):
            return ILLEGAL_ADDRESS
        try:
            with self._lock:
                function = getattr(self, name)
                function(*words[: function.__code__.co_argcount - 1])
        except Status as status:
            return status.args[0]
        except Exception:
            traceback.print_exc()
            return UNKNOWN
        return 0

    def _note_use(self, stream=0):
        self.uses.add((getattr(self._thread, "gpu", 0), stream))

    @property
    def _used(self):
        return sum(size for _, size in self._blocks.values())

    def cudaGetDeviceCount(self, count):
        if (
            status := self.count_status
            or INSUFFICIENT_DRIVER * (self.cuda < 13)
            or NO_DEVICE * (not self.gpus)
        ):
            raise Status(status)
        _put(count, self.gpus)

    def cudaDriverGetVersion(self, version):
        _put(version, 1000 * self.cuda)

    def cudaRuntimeGetVersion(self, version):
        _put(version, 13000)

    def cudaGetLastError(self):
        pass

    def cudaGetDevice(self, gpu):
        _put(gpu, getattr(self._thread, "gpu", 0))

    def cudaSetDevice(self, gpu):
        self._thread.gpu = _int(gpu)

    def cudaGetDeviceProperties(self, address):
        properties = bytearray(b"Stand-in".ljust(_PROPERTIES_BYTES, b"\0"))
        struct.pack_into("ii", properties, _MAJOR_AT, *divmod(self.architecture, 10))
        struct.pack_into("i", properties, _MULTIPROCESSORS_AT, self.multiprocessors)
        ctypes.memmove(address, bytes(properties), len(properties))

    def cudaDeviceGetAttribute(self, value, attribute):
        major, minor = divmod(self.architecture, 10)
        _put(
            value,
            {_MAJOR: major, _MINOR: minor, _MULTIPROCESSORS: self.multiprocessors}.get(_int(attribute), 0),
        )

    def cudaMemGetInfo(self, free, total):
        _put(free, self.capacity - self._used, ctypes.c_size_t)
        _put(total, self.capacity, ctypes.c_size_t)

    def cudaMalloc(self, pointer, size):
        if self._used + size > self.capacity:
            raise Status(OUT_OF_MEMORY)
        self._note_use()
        start = self._simt.ask(ALLOCATE, size + _ALIGNMENT)
        address = start + -start % _ALIGNMENT
        self._blocks[address] = start, size
        _put(pointer, address, ctypes.c_size_t)

    def cudaFree(self, address):
        if address:
            self._simt.ask(FREE, self._blocks.pop(address)[0])

    def cudaMemcpy(self, target, source, size, kind):
        self._note_use()
        if _int(kind) == _TO_DEVICE:
            self._simt.ask(COPY_IN, target, ctypes.string_at(source, size))
        elif _int(kind) == _TO_HOST:
            self._simt.ask(COPY_OUT, source, size, into=(ctypes.c_char * size).from_address(target))
        else:
            raise Status(NOT_SUPPORTED)

    def cudaMemcpyAsync(self, target, source, size, kind, stream):
        self._note_use(stream)
        self.cudaMemcpy(target, source, size, kind)

    def cudaStreamCreateWithPriority(self, stream):
        _put(stream, next(self._streams), ctypes.c_size_t)

    def cudaStreamDestroy(self):
        pass

    def cudaEventCreateWithFlags(self, event):
        self._events.append(0.0)
        _put(event, len(self._events), ctypes.c_size_t)

    def cudaEventRecord(self, event):
        self._events[event - 1] = time.perf_counter()

    def cudaEventElapsedTime(self, milliseconds, start, stop):
        _put(milliseconds, 1000 * (self._events[stop - 1] - self._events[start - 1]), ctypes.c_float)

    cudaEventSynchronize = cudaEventDestroy = cudaStreamDestroy

    def cudaStreamIsCapturing(self, stream, capturing):
        _put(capturing, stream in self._captures)

    def cudaStreamBeginCapture(self, stream):
        if not (self.has_graphs and stream):
            raise Status(NOT_SUPPORTED)
        self._captures[stream] = []

    def cudaStreamEndCapture(self, stream, graph):
        self._graphs.append(self._captures.pop(stream))
        _put(graph, len(self._graphs), ctypes.c_size_t)

    def cudaGraphInstantiate(self, executable, graph):
        _put(executable, graph, ctypes.c_size_t)

    cudaGraphInstantiateWithFlags = cudaGraphInstantiate

    def cudaGraphLaunch(self, executable, stream):
        self.replays += 1
        for launch in self._graphs[executable - 1]:
            self._run(*launch, stream)

    def cudaGraphDestroy(self):
        pass

    cudaGraphExecDestroy = cudaGraphDestroy

    def cuCtxGetCurrent(self, context):
        _put(context, 1, ctypes.c_size_t)

    def cuGetErrorName(self, status, text):
        _put(text, _ERROR_NAMES.get(_int(status), b"CUDA_ERROR_UNKNOWN"), ctypes.c_char_p)

    cuGetErrorString = cuGetErrorName

    def cuModuleLoadData(self, module, image):
        self._note_use()
        self._modules.append(cubin.functions_at(image))
        self._fail_if_due("module", len(self._modules))
        _put(module, len(self._modules), ctypes.c_size_t)

    def cuModuleUnload(self):
        pass

    def cuModuleGetFunction(self, handle, module, name):
        if not (function := self._modules[module - 1].get(ctypes.string_at(name).decode())):
            raise Status(NOT_FOUND)
        self._functions.append(function)
        _put(handle, len(self._functions), ctypes.c_size_t)

    def cuFuncGetAttribute(self, value, attribute, handle):
        _put(value, {0: self._functions[handle - 1].most_threads}[_int(attribute)])

    def cuLaunchKernel(self, handle, across, down, deep, threads, rows, layers, shared, stream, parameters):
        function, shape = (
            self._functions[handle - 1],
            Shape((_int(across), _int(down)), _int(threads), _int(shared)),
        )
        is_too_large = (
            shape.block > function.most_threads
            or shape.shared_bytes + function.static_shared_bytes > 48 * 1024
        )
        if is_too_large or {_int(deep), _int(rows), _int(layers)} != {1}:
            raise Status(INVALID_VALUE)
        addresses = (ctypes.c_size_t * len(function.parameter_sizes)).from_address(parameters)
        values = map(ctypes.string_at, addresses, function.parameter_sizes)
        launch = function.name, shape, [np.frombuffer(value, np.uint8) for value in values]
        if stream in self._captures:
            self._captures[stream].append(launch)
        else:
            self._run(*launch, stream)

    def _run(self, name, shape, arguments, stream):
        self._note_use(stream)
        self.launches.append(name)
        self._fail_if_due(name, self.launches.count(name))
        self._simt.run(FILE_OF[name], name, shape, arguments)

    def _fail_if_due(self, name, count):
        """As on a GPU, only the calls after a launch hear of its illegal address."""
        due, status = self.faults.get(name, (0, 0))
        if count == due and status == ILLEGAL_ADDRESS:
            self._is_lost = True
        elif count == due or (status == OUT_OF_MEMORY and count > due):
            raise Status(status)
