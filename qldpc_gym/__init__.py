"""Gymnasium environments and fast learned decoders for quantum LDPC codes.

Importing the package registers `QLDPC-SVNS-v0` and `QLDPC-QSVNS-v0`.
"""

from qldpc_gym.codes.catalogue import get_code
from qldpc_gym.codes.constructions import (
    bivariate_bicycle,
    generalized_bicycle,
    generalized_hypergraph_product,
    hypergraph_product,
)
from qldpc_gym.codes.css import CSSCode
from qldpc_gym.codes.files import read_code, read_matrix
from qldpc_gym.decoders.base import Decoder, DecodeResult
from qldpc_gym.decoders.registry import make_decoder
from qldpc_gym.envs.single import SVNSEnv
from qldpc_gym.policies.table import QTable
from qldpc_gym.problems.problem import Problem
