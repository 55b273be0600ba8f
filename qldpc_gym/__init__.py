"""Gymnasium environments and fast learned decoders for quantum LDPC codes.

Importing it registers `QLDPC-SVNS-v0`, `QLDPC-QSVNS-v0`, `QLDPC-Relay-v0`, `QLDPC-Stop-v0` and
`QLDPC-Cycle-v0`. The manual has the rules of each. To decode, describe the code and its noise as a
`Problem`, and pass that to `make_decoder` or `evaluate`. To set an agent beside the baselines, call
`score`.
"""

from qldpc_gym.bp.policies.table import QTable
from qldpc_gym.codes.catalogue import get_code
from qldpc_gym.codes.constructions import (
    bivariate_bicycle,
    generalized_bicycle,
    generalized_hypergraph_product,
    hypergraph_product,
)
from qldpc_gym.codes.css import CSSCode
from qldpc_gym.cycles.cycle import SyndromeCycle
from qldpc_gym.cycles.design.designer import design_cycle
from qldpc_gym.decoder import Decoder, DecodeResult, Prediction
from qldpc_gym.decoders.registry import make_decoder
from qldpc_gym.decoders.sinter_plugin import sinter_decoders
from qldpc_gym.envs.svns.single import SVNSEnv
from qldpc_gym.evaluation.engine import evaluate
from qldpc_gym.evaluation.plots import plot_error_rates, plot_learning_curves, plot_post_selection
from qldpc_gym.evaluation.rare.drawing import plot_lightest_errors
from qldpc_gym.evaluation.rare.engine import estimate_error_rate
from qldpc_gym.evaluation.rare.estimate import Estimate
from qldpc_gym.evaluation.rare.store import read_estimates
from qldpc_gym.evaluation.report import format_results
from qldpc_gym.evaluation.result_reader import read_results
from qldpc_gym.evaluation.results import Result, compare
from qldpc_gym.evaluation.scoring.api import score
from qldpc_gym.evaluation.scoring.result import Score
from qldpc_gym.files.matrices import read_code, read_matrix
from qldpc_gym.priors.fit import learn_priors
from qldpc_gym.problems.problem import Problem
from qldpc_gym.problems.stim.memory import memory_circuit
from qldpc_gym.relay.policies.legs import LegPolicy
from qldpc_gym.relay.policies.stop import StopPolicy

__all__ = [
    "CSSCode",
    "DecodeResult",
    "Decoder",
    "Estimate",
    "LegPolicy",
    "Prediction",
    "Problem",
    "QTable",
    "Result",
    "SVNSEnv",
    "Score",
    "StopPolicy",
    "SyndromeCycle",
    "bivariate_bicycle",
    "compare",
    "design_cycle",
    "estimate_error_rate",
    "evaluate",
    "format_results",
    "generalized_bicycle",
    "generalized_hypergraph_product",
    "get_code",
    "hypergraph_product",
    "learn_priors",
    "make_decoder",
    "memory_circuit",
    "plot_error_rates",
    "plot_learning_curves",
    "plot_lightest_errors",
    "plot_post_selection",
    "read_code",
    "read_estimates",
    "read_matrix",
    "read_results",
    "score",
    "sinter_decoders",
]
