"""Arrays through a pipe, and the solver's end of the talk."""

import io
import os
import queue
import sys
import threading
from typing import IO, Any, TypeAlias

import numpy as np

Message: TypeAlias = dict[str, Any]


def send(pipe: IO[bytes], **arrays: Any) -> None:
    buffer = io.BytesIO()
    np.savez(buffer, **arrays)
    pipe.write(buffer.tell().to_bytes(8))
    pipe.write(buffer.getbuffer())
    pipe.flush()


def receive(pipe: IO[bytes]) -> Message | None:
    """None once the other side has gone."""
    size = int.from_bytes(pipe.read(8))
    data = pipe.read(size)
    return dict(np.load(io.BytesIO(data), allow_pickle=False)) if size and len(data) == size else None


class Parent:
    """The process that started this one. When it goes, however it ends, so does this."""

    def __init__(self) -> None:
        self._answers, self._messages = os.fdopen(os.dup(1), "wb"), queue.SimpleQueue[Message]()
        os.dup2(2, 1)  # solvers print now and then, even when told not to
        threading.Thread(target=self._listen, daemon=True).start()

    def tell(self, **arrays: Any) -> None:
        send(self._answers, **arrays)

    def hear(self) -> Message:
        return self._messages.get()

    def _listen(self) -> None:
        while message := receive(sys.stdin.buffer):
            self._messages.put(message)
        os._exit(0)
