"""Find which entries of a Q-table the graph's symmetry makes alike."""

import math
from collections.abc import Iterator

import numpy as np
from scipy import sparse

from qldpc_gym._types import Array
from qldpc_gym.bp.policies.table import table_shape
from qldpc_gym.problems.problem import Problem


def shared_entries(problem: Problem) -> Array:
    """Number the (state, node) pairs so that two share a number if a symmetry joins them.

    The symmetries are cyclic shifts within equal blocks of nodes and checks, which covers
    quasi-cyclic, bivariate bicycle and toric codes in their usual order. A shift can change the
    order of a node's checks, and the bits of its state move with them.
    """
    from scipy.sparse.csgraph import connected_components

    states, nodes = table_shape(problem)
    every_state = np.arange(states, dtype=np.int32)[:, None]
    pairs = np.arange(states * nodes)
    links = sparse.csr_matrix((len(pairs), len(pairs)), dtype=bool)
    for node_image, bit_image in cyclic_shifts(problem):
        state_image = sum((every_state >> bit & 1) << image for bit, image in enumerate(bit_image))
        image = np.ravel(state_image * nodes + node_image)
        links += sparse.csr_matrix((np.ones(len(pairs), bool), (pairs, image)), links.shape)
    if not links.nnz:
        raise ValueError(f"cannot tie the table: no cyclic shift maps {problem} onto itself")
    return np.asarray(connected_components(links, directed=False)[1], np.uint32)


def cyclic_shifts(problem: Problem) -> Iterator[tuple[Array, Array]]:
    """For each symmetry, where each node goes, and where each (bit, node) of a state goes."""
    by_column, (checks, _) = problem.h.tocsc(), problem.h.shape
    column = np.repeat(np.arange(by_column.shape[1]), problem.column_degrees)
    side, node = np.divmod(column, problem.n)
    first_bit = (problem.sides - 1 - side) * problem.max_degree
    bit = first_bit + np.arange(len(column)) - by_column.indptr[column]
    edges = column * checks + by_column.indices  # in rising order
    for block in _divisors(math.gcd(problem.n, checks)):
        for stride in _divisors(block)[:-1]:
            node_image = _shifted(np.arange(problem.n), block, stride)
            moved_column = side * problem.n + node_image[node]
            moved = moved_column * checks + _shifted(by_column.indices, block, stride)
            same_priors = np.array_equal(problem.priors[node_image], problem.priors)
            if same_priors and np.array_equal(np.sort(moved), edges):
                bit_image = np.tile(np.arange(problem.state_bits)[:, None], problem.n)
                bit_image[bit, node] = bit[np.searchsorted(edges, moved)]
                yield node_image, bit_image
                break


def _shifted(index: Array, block: int, stride: int) -> Array:
    return np.asarray(index - index % block + (index + stride) % block)


def _divisors(number: int) -> list[int]:
    return [divisor for divisor in range(1, number + 1) if number % divisor == 0]
