"""Check matrices and codes from files."""

from qldpc_gym.codes.files.alist import LAYOUTS
from qldpc_gym.codes.files.read import read_code, read_matrix

__all__ = ["LAYOUTS", "read_code", "read_matrix"]
