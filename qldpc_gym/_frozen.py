"""Attributes, arrays and matrices that cannot be changed, because kernels and caches trust them."""

import copy
from typing import Any, ClassVar, TypeVar, cast

import numpy as np
from scipy import sparse

T = TypeVar("T")

_SHARED_MATRIX = (
    "this matrix belongs to a code or a problem and is read-only, as results are cached. Change a "
    ".copy() of it, and pass that to Problem.from_matrix or CSSCode"
)


class Frozen:
    """An object whose `_fixed` attributes are set once, to frozen copies of their values."""

    _fixed: ClassVar[tuple[str, ...]]
    _advice: ClassVar[str]

    def _is_set(self, name: str) -> bool:
        return name in self._fixed and (name in vars(self) or hasattr(type(self), name))

    def _refusal(self, name: str) -> AttributeError:
        return AttributeError(f"{type(self).__name__}.{name} is read-only; {self._advice}")

    def __setattr__(self, name: str, value: Any) -> None:
        if not self._is_set(name):
            super().__setattr__(name, freeze(value) if name in self._fixed else value)
        elif name not in vars(self) or value is not vars(self)[name]:
            raise self._refusal(name)

    def __delattr__(self, name: str) -> None:
        if self._is_set(name):
            raise self._refusal(name)
        super().__delattr__(name)

    def __setstate__(self, state: dict[str, Any]) -> None:
        for name, value in state.items():
            vars(self)[name] = freeze(value) if name in self._fixed else value


def freeze(value: T) -> T:
    """A read-only copy of an array or a canonical CSR matrix. Other values stay as they are.

    To numba a read-only array is another type, so give kernels a copy.
    """
    frozen: Any = value
    if isinstance(value, np.ndarray):
        # Memory that is a bytes object can never be made writable again.
        frozen = np.ndarray(value.shape, value.dtype, value.tobytes())
    elif isinstance(value, sparse.csr_matrix) and not isinstance(value, FrozenMatrix):
        frozen = object.__new__(FrozenMatrix)
        state = {name: freeze(part) for name, part in vars(value).items()}
        vars(frozen).update(state, _has_sorted_indices=True, _has_canonical_format=True)
    return cast(T, frozen)


class FrozenMatrix(sparse.csr_matrix):  # type: ignore[misc]
    """A canonical matrix on read-only arrays. What SciPy derives from it is plain and writable.

    A plain matrix on such arrays would not do. SciPy inserts an entry by replacing the arrays,
    and ldpc calls `eliminate_zeros` on what it is given, which fails on read-only ones.
    """

    def __new__(cls, *arguments: Any, **options: Any) -> Any:
        return sparse.csr_matrix(*arguments, **options | {"copy": True})

    def _refuse(self, *arguments: Any, **options: Any) -> None:
        raise ValueError(_SHARED_MATRIX)

    __setitem__ = __setattr__ = __delattr__ = __imul__ = __itruediv__ = resize = setdiag = _refuse

    def _leave_as_it_is(self, *arguments: Any, **options: Any) -> None:
        """It is tidy already."""

    check_format = eliminate_zeros = prune = _leave_as_it_is

    def asformat(self, format: str | None, copy: bool = False) -> Any:
        return self.copy().asformat(format)

    def astype(self, *arguments: Any, **options: Any) -> Any:
        return self.copy().astype(*arguments, **options)

    def tocsr(self, copy: bool = False) -> Any:
        return self.copy()

    def tocoo(self, copy: bool = False) -> Any:
        return super().tocoo(copy=True)

    def transpose(self, axes: Any = None, copy: bool = False) -> Any:
        return super().transpose(axes, copy=True)

    def __reduce_ex__(self, protocol: Any) -> Any:
        return sparse.csr_matrix, ((self.data, self.indices, self.indptr), self.shape, None, True)


# relay-bp tells a matrix's format by the name of its class.
FrozenMatrix.__name__ = FrozenMatrix.__qualname__ = "csr_matrix"


def own_memory(state: dict[str, Any]) -> dict[str, Any]:
    """An unpickled state with arrays of its own, as joblib and protocol 5 lend read-only ones."""
    shared = {id(value): value for value in state.values() if isinstance(value, Frozen)}
    return copy.deepcopy(state, shared)
