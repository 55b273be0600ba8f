"""A Tanner graph in torch: how values move between its columns, edges and checks.

Every tensor has the shape (columns, edges or checks; frames; numbers). With the graph's axis first,
a move copies whole rows of memory, and its time is linear in the edges.
"""

from typing import Any

import numpy as np
import torch
from scipy import sparse
from torch import Tensor
from torch.nn import functional

from qldpc_gym import Problem

_TINY = 1e-6
"""It keeps tanh(message / 2) away from 0 and 1, so a check's message is at most about 14."""
_LEAST_CHANCE = 1e-12


class SparseMap:
    """Multiplies the first axis of a tensor by a fixed sparse matrix."""

    def __init__(self, matrix: Any, device: torch.device) -> None:
        self._matrix = _as_bags(matrix, device)
        self._transpose = _as_bags(matrix.T, device)

    def __call__(self, values: Tensor) -> Tensor:
        result: Tensor = _Product.apply(values, self._matrix, self._transpose)  # type: ignore[no-untyped-call]
        return result


def _as_bags(matrix: Any, device: torch.device) -> dict[str, Tensor]:
    rows = sparse.csr_matrix(matrix)
    return {
        "input": torch.tensor(rows.indices, dtype=torch.int64, device=device),
        "offsets": torch.tensor(rows.indptr[:-1], dtype=torch.int64, device=device),
        "per_sample_weights": torch.tensor(rows.data, dtype=torch.float32, device=device),
    }


def _multiply(bags: dict[str, Any], values: Tensor) -> Tensor:
    sums = functional.embedding_bag(weight=values.detach().flatten(1), mode="sum", **bags)
    return torch.unflatten(sums, 1, values.shape[1:])


class _Product(torch.autograd.Function):
    """The gradient is a product with the transpose, which is far faster than torch's own."""

    @staticmethod
    def forward(context: Any, values: Tensor, matrix: Any, transpose: Any) -> Tensor:
        context.transpose = transpose
        return _multiply(matrix, values)

    @staticmethod
    def backward(context: Any, *gradients: Tensor) -> tuple[Tensor, None, None]:
        return _multiply(context.transpose, gradients[0].contiguous()), None, None


class TannerGraph:
    """The checks are sorted by degree, so that those of one degree form a dense block of edges."""

    def __init__(self, problem: Problem, device: torch.device) -> None:
        self.device = device
        self.check_order = np.argsort(problem.h.getnnz(axis=1), kind="stable")
        h = problem.h[self.check_order].astype(np.float32)
        self.columns = h.shape[1]
        self.edges = h.nnz
        self.is_pauli = problem.sides == 2

        degrees, counts = np.unique(h.getnnz(axis=1), return_counts=True)
        self._blocks = list(zip(counts.tolist(), degrees.tolist(), strict=True))
        edges = sparse.csr_matrix((h.data, h.indices, np.arange(h.nnz + 1)), (h.nnz, self.columns))
        self.columns_to_edges = SparseMap(edges, device)
        self.sum_at_columns = SparseMap(edges.T, device)
        self.sum_at_checks = SparseMap(h, device)
        self.mean_at_checks = SparseMap(_averaging(h), device)
        self.mean_at_columns = SparseMap(_averaging(h.T), device)
        self.degrees = self.tensor(problem.column_degrees[None])
        if self.is_pauli:
            none, x, z, y = np.log(np.maximum(problem.priors, _LEAST_CHANCE)).T
            self._partner_if_clear = self.tensor(np.r_[none - z, none - x][None])
            self._partner_if_flipped = self.tensor(np.r_[x - y, z - y][None])

    def tensor(self, rows: Any) -> Tensor:
        """From an array with a row for each frame, to a tensor with one number at each place."""
        return torch.tensor(rows.T[..., None], dtype=torch.float32, device=self.device).contiguous()

    def partners(self, values: Tensor) -> Tensor:
        """Under Pauli noise, the values of the other column of each qubit."""
        return values.roll(self.columns // 2, 0)

    def partner_evidence(self, incoming: Tensor) -> Tensor:
        """What the messages to a qubit's other column add to each column's log-likelihood ratio."""
        heard = self.partners(incoming)
        if_clear = self._partner_if_clear
        if_flipped = self._partner_if_flipped
        unheard = functional.softplus(-if_clear) - functional.softplus(-if_flipped)
        evidence = functional.softplus(-if_clear - heard) - functional.softplus(-if_flipped - heard)
        return evidence - unheard

    def sum_product(self, messages: Tensor, signs: Tensor) -> tuple[Tensor, Tensor]:
        """The checks' replies on each edge, and how far each check is satisfied, from -1 to 1.

        `signs` is -1 on the checks whose syndrome bit is set, and 1 on the others.
        """
        factors = 2 * torch.sigmoid(messages) - 1
        factors = factors + torch.copysign(factors.new_tensor(_TINY), factors.detach())
        edge_blocks = torch.split(factors, [count * degree for count, degree in self._blocks])
        sign_blocks = torch.split(signs, [count for count, _ in self._blocks])
        replies = []
        parities = []
        for shape, edges, sign in zip(self._blocks, edge_blocks, sign_blocks, strict=True):
            block = torch.unflatten(edges, 0, shape)
            parity = sign * block.prod(dim=1)
            replies.append((parity[:, None] / 2 / block).flatten(0, 1))
            parities.append(parity)
        return torch.logit(torch.cat(replies) + 0.5, _TINY), torch.cat(parities)

    def explains(self, guesses: Tensor, signs: Tensor) -> Tensor:
        """For each frame, whether flipping the columns with a positive guess gives its syndrome."""
        parities = self.sum_at_checks((guesses > 0).float()) % 2
        return (1 - 2 * parities == signs).all(dim=0)[:, 0]


def _averaging(matrix: Any) -> Any:
    return sparse.diags(1 / np.maximum(matrix.getnnz(axis=1), 1)) @ matrix
