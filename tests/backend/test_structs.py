from typing import NamedTuple

from gpuplan.backend.structs import Bytes, Double, Floats, Long, Mutable, struct, structs_in_c


@struct
class Inner(NamedTuple):
    flags: Bytes
    sums: Mutable[Floats]


@struct
class Outer(NamedTuple):
    inner: Inner
    seed: Long
    count: int
    share: float
    exact: Double = 0.0


def test_named_tuples_as_c():
    assert " ".join(structs_in_c(__name__).split()) == (
        "struct Inner { const u8* flags; float* sums; }; "
        "struct Outer { Inner inner; i64 seed; int count; float share; double exact; };"
    )
