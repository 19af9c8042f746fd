"""A data frame, or a config's own rows, in the place of a table's file. pandas is not imported for it."""

import sys
from pathlib import PosixPath
from typing import Any


def is_frame(value: object) -> bool:
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, pandas.DataFrame)


class FrameTable(PosixPath):
    """It goes wherever a table's path goes, and messages call it by that path. No file has it."""

    frame: Any

    @classmethod
    def of(cls, frame: Any, role: str) -> "FrameTable":
        return cls.named(frame, f"the {'rows' if isinstance(frame, list) else 'data frame'} of {role}")

    @classmethod
    def named(cls, frame: Any, name: str) -> "FrameTable":
        table = cls(name)
        table.frame = frame
        return table

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (str(self),), {"frame": self.frame}
