"""Named tuples by reference, for twins whose helpers call each other.

numba passes a named tuple by value, at seven words an array. With twenty arrays that takes longer than most
helpers, and makes for code that compiles slowly. A reference is one word, and has the same attributes.
"""

from typing import TYPE_CHECKING, Any, TypeVar

from numba import extending, types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate, infer_getattr

Bundle = TypeVar("Bundle")


class _Reference(types.Type):  # type: ignore[misc]
    def __init__(self, target: Any) -> None:
        self.target = target
        super().__init__(f"&{target.instance_class.__module__}.{target.instance_class.__name__}")

    @property
    def key(self) -> Any:
        return self.target


@extending.register_model(_Reference)
class _Model(extending.models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: _Reference) -> None:
        super().__init__(manager, kind, manager.lookup(kind.target).get_value_type().as_pointer())


def _member_type(kind: _Reference, name: str) -> Any:
    member = kind.target[kind.target.fields.index(name)]
    return _Reference(member) if isinstance(member, types.BaseNamedTuple) else member


@infer_getattr
class _Members(AttributeTemplate):  # type: ignore[misc]
    key = _Reference

    def generic_resolve(self, kind: _Reference, name: str) -> Any:
        return _member_type(kind, name) if name in kind.target.fields else None


@extending.lower_getattr_generic(_Reference)  # type: ignore[untyped-decorator]
def _member(context: Any, builder: Any, kind: _Reference, pointer: Any, name: str) -> Any:
    address = cgutils.gep_inbounds(builder, pointer, 0, kind.target.fields.index(name))
    return address if isinstance(_member_type(kind, name), _Reference) else builder.load(address)


if TYPE_CHECKING:

    def reference(bundle: Bundle) -> Bundle: ...

else:

    @extending.intrinsic
    def reference(typing: Any, bundle: Any) -> Any:
        """A copy on the caller's stack.

        Use it only in `inline` and `subroutine` helpers, and never return it.
        """

        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return cgutils.alloca_once_value(builder, values[0])

        return _Reference(bundle)(bundle), emit
