"""Check matrices and codes from files."""

from qldpc_gym.files.matrices.layouts import LAYOUTS
from qldpc_gym.files.matrices.read import read_code, read_matrix

__all__ = ["LAYOUTS", "read_code", "read_matrix"]
