"""Attributes, arrays and matrices that cannot be changed, because kernels and caches trust them.

A write is refused with advice on how to get a changed copy. One that changes nothing passes, as
other packages tidy the matrices that they are given. Copies and pickles of a frozen value are
plain and writable; the object that owns it freezes it again.
"""

import copy
from collections.abc import Callable
from typing import Any, ClassVar, TypeVar

import numpy as np
from scipy import sparse

T = TypeVar("T")

_SHARED = (
    "this {} belongs to a code or a problem and is read-only, as results are cached. Change a "
    ".copy() of it, and pass that to problem.with_priors, Problem.from_matrix or CSSCode"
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
        vars(self).update({k: freeze(v) if k in self._fixed else v for k, v in state.items()})


def freeze(value: T) -> T:
    """A frozen copy of an array, a canonical CSR matrix, a dict or a list. Others stay as they are.

    To numba a frozen array is another type, so give kernels a copy.
    """
    given: Any = value
    if is_frozen(given):
        return value
    if isinstance(given, np.ndarray):
        # Memory that is a bytes object can never be made writable again.
        given = np.ndarray.__new__(FrozenArray, given.shape, given.dtype, given.tobytes())
    elif isinstance(given, sparse.csr_matrix):
        state = {name: freeze(part) for name, part in vars(given).items()}
        given = object.__new__(FrozenMatrix)
        vars(given).update(state, _has_sorted_indices=True, _has_canonical_format=True)
    elif isinstance(given, dict):
        given = FrozenDict({key: freeze(item) for key, item in given.items()})
    elif isinstance(given, list):
        given = FrozenList(map(freeze, given))
    frozen: T = given
    return frozen


def is_frozen(value: object) -> bool:
    if isinstance(value, FrozenArray):
        return not value.flags.writeable
    return isinstance(value, FrozenMatrix | FrozenDict | FrozenList)


def _guard(names: str) -> Callable[[type[T]], type[T]]:
    """Let each of these methods write to a copy, and refuse the call if the copy then differs."""

    def guarded(plain: type, name: str) -> Callable[..., Any]:
        def method(self: Any, *arguments: Any, **options: Any) -> Any:
            if not is_frozen(self):  # NumPy gives the class to some new arrays too
                return getattr(plain, name)(self, *arguments, **options)
            trial = self.copy()
            result = getattr(trial, name)(*arguments, **options)
            self._refuse_unless_equal(trial)
            return self if result is trial else result

        return method

    def decorate(cls: type[T]) -> type[T]:
        for name in names.split():
            setattr(cls, name, guarded(cls.__bases__[0], name))
        return cls

    return decorate


@_guard("__setitem__ fill partition put resize sort")
class FrozenArray(np.ndarray[Any, Any]):
    def _refuse_unless_equal(self, trial: Any) -> None:
        if trial.dtype != self.dtype or not np.array_equal(trial, self):
            raise ValueError(_SHARED.format("array"))

    def __setattr__(self, name: str, value: Any) -> None:
        own_view = name in ("shape", "dtype") and isinstance(self.base, np.ndarray)
        if is_frozen(self) and not own_view:
            trial = self.copy()
            setattr(trial, name, value)
            self._refuse_unless_equal(trial)
        else:
            super().__setattr__(name, value)

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        written = inputs[:1] if method == "at" else options.get("out", ())
        trials = {id(array): array.copy() for array in written if is_frozen(array)}

        def plain(item: Any) -> Any:
            return trials.get(id(item), np.asarray(item)) if isinstance(item, FrozenArray) else item

        options = {k: tuple(map(plain, v)) if k == "out" else plain(v) for k, v in options.items()}
        result = getattr(ufunc, method)(*map(plain, inputs), **options)
        for array in filter(is_frozen, written):
            array._refuse_unless_equal(trials[id(array)])
        return written[0] if len(written) == 1 and method != "at" else result

    def setflags(self, write: Any = None, align: Any = None, uic: Any = None) -> None:
        if write and is_frozen(self):
            raise ValueError(_SHARED.format("array"))
        super().setflags(write=write, align=align, uic=uic)

    def copy(self, *arguments: Any, **options: Any) -> Any:
        return np.asarray(self).copy(*arguments, **options)

    def astype(self, *arguments: Any, **options: Any) -> Any:
        return np.asarray(self).astype(*arguments, **options)

    def __reduce_ex__(self, protocol: Any) -> Any:
        return self.copy().__reduce_ex__(protocol)

    def __repr__(self) -> str:
        return repr(np.asarray(self))


@_guard(
    "__setitem__ __setattr__ __delattr__ __imul__ __itruediv__ check_format eliminate_zeros prune "
    "resize setdiag"
)
class FrozenMatrix(sparse.csr_matrix):  # type: ignore[misc]
    """Whatever SciPy derives from it is plain, and shares no memory with it."""

    def __new__(cls, *arguments: Any, **options: Any) -> Any:
        return sparse.csr_matrix(*arguments, **options | {"copy": True})

    def _refuse_unless_equal(self, trial: Any) -> None:
        pairs = [
            (vars(trial).get(name), vars(self)[name]) for name in ("data", "indices", "indptr")
        ]
        same = all(np.array_equal(new, old) for new, old in pairs)
        if not same or trial.shape != self.shape or trial.dtype != self.dtype:
            raise ValueError(_SHARED.format("matrix"))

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


def _refuse_other_settings(self: Any, trial: Any) -> None:
    if trial != self:
        raise TypeError(
            "a decoder's settings are read-only; call make_decoder again with the options you want"
        )


@_guard("__setitem__ __delitem__ __ior__ clear pop popitem setdefault update")
class FrozenDict(dict[str, Any]):
    _refuse_unless_equal = _refuse_other_settings

    def __reduce_ex__(self, protocol: Any) -> Any:
        return dict, (self.copy(),)


@_guard(
    "__setitem__ __delitem__ __iadd__ __imul__ append clear extend insert pop remove reverse sort"
)
class FrozenList(list[Any]):
    _refuse_unless_equal = _refuse_other_settings

    def __reduce_ex__(self, protocol: Any) -> Any:
        return list, (self.copy(),)


def own_memory(state: dict[str, Any]) -> dict[str, Any]:
    """An unpickled state with arrays of its own, as joblib and protocol 5 lend read-only ones."""
    shared = {id(value): value for value in state.values() if isinstance(value, Frozen)}
    return copy.deepcopy(state, shared)
