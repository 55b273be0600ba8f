"""The cycle of a memory circuit that is given none. A designed one is kept beside the kernels."""

import contextlib
import hashlib
from functools import cache
from importlib.metadata import version
from pathlib import Path

from filelock import FileLock

from qldpc_gym.codes.css import CSSCode
from qldpc_gym.cycles.cycle import SyndromeCycle
from qldpc_gym.cycles.design.brief import design_briefly
from qldpc_gym.cycles.design.score import check_limits
from qldpc_gym.cycles.design.solver import solver_module
from qldpc_gym.cycles.gates import Gates
from qldpc_gym.cycles.standard import Cycle, generic_cycle, has_published_cycle, reference_cycle
from qldpc_gym.jit.cache import KernelCache

_SOURCE_FOLDERS = "codes", "cycles", "jit"
_LIBRARIES = "numba", "numpy", "python-sat", "scipy"

_designs: dict[str, SyndromeCycle | None] = {}


def default_cycle(code: CSSCode) -> Cycle | SyndromeCycle:
    """The published cycle, or a designed one, or the generic one where none is found to beat it."""
    if has_published_cycle(code) or not code.hx.nnz or not code.hz.nnz:
        return reference_cycle(code)
    try:
        check_limits(Gates(code))
    except ValueError as error:
        raise ValueError(
            f'{error}. Pass cycle="generic" (--cycle generic), or a cycle of your own'
        ) from None
    if not code.k:
        return generic_cycle(code)
    key = _design_key(code)
    if key not in _designs:
        # Its own logical operators, if it has been given any, must have no part in the design.
        _designs[key] = _stored_or_new(CSSCode(code.hx, code.hz), key)
    return _designs[key] or generic_cycle(code)


def _stored_or_new(code: CSSCode, key: str) -> SyndromeCycle | None:
    """Processes that need the same design wait for the first. A failing cache costs only time."""
    with contextlib.ExitStack() as locked:
        try:
            path = _cache_folder() / f"{key}.cycle.json"
            locked.enter_context(FileLock(path.with_suffix(".lock")))
        except (OSError, RuntimeError):  # no folder can be written, or its disk has no locks
            return design_briefly(Gates(code))
        unbeaten = path.with_suffix(".generic")
        if unbeaten.exists():
            return None
        with contextlib.suppress(OSError, ValueError):
            return SyndromeCycle.load(path, code)
        cycle = design_briefly(Gates(code))
        with contextlib.suppress(OSError):
            if cycle is None:
                unbeaten.touch()
            else:
                cycle.save(path)
        return cycle


def _cache_folder() -> Path:
    return Path(KernelCache(default_cycle).cache_path)


def _design_key(code: CSSCode) -> str:
    gates = Gates(code)
    content = _designer_digest(), code.n, gates.z_checks, gates.start.tolist(), gates.qubit.tolist()
    return hashlib.sha256(repr(content).encode()).hexdigest()[:32]


@cache
def _designer_digest() -> str:
    """All that a design depends on beside the code, so that a stored one equals a new one."""
    solver_module()
    digest = hashlib.sha256(repr([version(name) for name in _LIBRARIES]).encode())
    for folder in _SOURCE_FOLDERS:
        for path in sorted((Path(__file__).parents[2] / folder).rglob("*.py")):
            digest.update(path.read_bytes())
    return digest.hexdigest()
