"""The file of a graph network's weights. A checkpoint is such a file with more in it."""

import hashlib
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import numpy as np
import torch

from agents.deep.graph.network import GraphNetwork
from qldpc_gym._storage import existing
from qldpc_gym._types import Array, PathLike
from qldpc_gym.files.archives import read_archive, write_archive

SHIPPED = Path(__file__).with_name("shipped.npz")
"""`scripts/train_shipped_graph.py` writes it."""

FORMAT_VERSION = 1
_KIND = "qldpc-gym graph network"
_MAX_BYTES = 2**22
_MAX_WEIGHT = 1e4
"""Far above any trained weight, and far below what could overflow."""


def new_network(seed: int) -> GraphNetwork:
    """An untrained network. The caller's own random numbers are left as they are."""
    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(seed)
        return GraphNetwork()


def write_weights(
    path: PathLike, network: GraphNetwork, header: dict[str, Any], **extra: Array
) -> None:
    write_archive(path, _KIND, FORMAT_VERSION, header, **dict(_arrays(network)), **extra)


def open_weights(path: PathLike) -> AbstractContextManager[tuple[dict[str, Any], dict[str, Array]]]:
    """Yield the header and the arrays. What goes wrong in using them is blamed on the file."""
    return read_archive(existing(path), _KIND, FORMAT_VERSION, max_bytes=_MAX_BYTES)


def network_from(arrays: Mapping[str, Array]) -> GraphNetwork:
    network = new_network(0)
    for name, weights in network.state_dict().items():
        weights.copy_(stored_tensor(arrays, name, weights.shape))
    return network


def stored_tensor(arrays: Mapping[str, Array], name: str, shape: tuple[int, ...]) -> torch.Tensor:
    if name not in arrays:
        raise ValueError(f"it lacks {name}")
    array = arrays[name]
    if array.shape != shape or array.dtype.kind != "f":
        raise ValueError(
            f"{name} must be floats of shape {tuple(shape)}, not {array.dtype} of {array.shape}"
        )
    if not (np.abs(array) <= _MAX_WEIGHT).all():
        raise ValueError(f"{name} has a value that is not finite, or is beyond {_MAX_WEIGHT:g}")
    return torch.from_numpy(array.astype(np.float32))


def read_network(path: PathLike) -> GraphNetwork:
    with open_weights(path) as (_, arrays):
        return network_from(arrays)


def weights_digest(network: GraphNetwork) -> str:
    content = b"".join(array.astype("<f4").tobytes() for _, array in _arrays(network))
    return hashlib.sha256(content).hexdigest()[:16]


def _arrays(network: GraphNetwork) -> Iterator[tuple[str, Array]]:
    for name, weights in network.state_dict().items():
        yield name, weights.cpu().numpy()
