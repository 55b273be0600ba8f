"""CSS codes."""

from functools import cached_property
from typing import Any

from qldpc_gym._frozen import Frozen, freeze
from qldpc_gym._types import Matrix
from qldpc_gym.codes import gf2
from qldpc_gym.codes.binary import shared_matrix


class CSSCode(Frozen):
    """A CSS code on qubits. Its matrices are read-only; their `copy()` is writable.

    Args:
        hx: The X-type checks: a binary matrix of shape (X checks, n), dense or sparse.
        hz: The Z-type checks, of shape (Z checks, n).
        name: The code's name in results and plots. By default it is `css-` followed by n.

    Attributes:
        hx: The X-type checks, as a uint8 `scipy.sparse.csr_matrix`.
        hz: The Z-type checks, in the same form.
        n: The number of physical qubits.
        name: The code's name.

    Raises:
        ValueError: If a matrix is not binary, or the two differ in width or do not commute.

    Example:
        >>> code = CSSCode([[1, 1, 1, 1]], [[1, 1, 1, 1]])
        >>> code.n, code.k
        (4, 2)
    """

    _fixed = ("hx", "hz", "n", "k", "lx", "lz")
    _advice = "for a changed copy, build another CSSCode(hx, hz)"

    def __init__(self, hx: Any, hz: Any, *, name: str | None = None) -> None:
        self.hx = shared_matrix(hx, "hx")
        self.hz = shared_matrix(hz, "hz")
        if self.hx.shape[1] != self.hz.shape[1]:
            raise ValueError(
                f"hx has {self.hx.shape[1]} columns and hz has {self.hz.shape[1]}; "
                "both need one column a qubit"
            )
        x_rows, z_rows = gf2.product(self.hx, self.hz.T).nonzero()
        if len(x_rows):
            raise ValueError(
                f"hx and hz do not commute: row {x_rows[0]} of hx and row {z_rows[0]} of hz "
                "share an odd number of qubits. If these are the gauge operators of a subsystem "
                "code, such as Bacon-Shor, give Problem.from_matrix its stabilizers of one type "
                "as h, and its bare logical operators of that type as observables"
            )
        self.n: int = self.hx.shape[1]
        self.name = name or f"css-{self.n}"

    @cached_property
    def k(self) -> int:
        """The number of logical qubits."""
        return self.n - gf2.rank(self.hx) - gf2.rank(self.hz)

    @cached_property
    def lz(self) -> Matrix:
        """The Z-type logical operators, as a sparse uint8 matrix of shape (k, n)."""
        return freeze(gf2.quotient_basis(self.hx, self.hz))

    @cached_property
    def lx(self) -> Matrix:
        """The X-type logical operators, like `lz`. Row i anticommutes only with row i of `lz`."""
        return freeze(gf2.dual_basis(gf2.quotient_basis(self.hz, self.hx), self.lz))

    def __setattr__(self, name: str, value: Any) -> None:
        if name in ("lx", "lz") and name not in vars(self):  # one's own basis, before any use
            logicals = shared_matrix(value, name)
            if logicals.shape[1] != self.n:
                raise ValueError(f"{name} has {logicals.shape[1]} columns for {self.n} qubits")
            vars(self)[name] = logicals
        else:
            super().__setattr__(name, value)

    def __repr__(self) -> str:
        return f"<CSSCode {self.name} [[{self.n},{self.k}]]>"
