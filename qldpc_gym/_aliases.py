"""The names that past releases gave to what has since moved, for imports, specs and pickles.

Nothing is imported for an old name until it is asked for. All names are within `qldpc_gym`.
"""

import importlib
import pickletools
import sys
from collections.abc import Sequence
from functools import partial
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_PACKAGE = "qldpc_gym."

_MOVED = {
    "codes.cycles": "circuits.cycles",
    "envs.copies": "envs.svns.copies",
    "envs.features": "engines.features",
    "envs.single": "envs.svns.single",
    "envs.vector": "envs.svns.vector",
    **{
        f"kernels.{name}": f"kernels.bp.{name}"
        for name in ("memory", "outcome", "residual", "state", "update")
    },
    "learning": "priors",
    **{f"learning.{name}": f"priors.{name}" for name in ("fit", "record")},
    "problems.circuits": "circuits.memory",
    "problems.dem": "problems.stim.read",
    "problems.export": "problems.stim.write",
    "problems.generic": "circuits.noise",
    "stopping": "envs.stop",
    **{f"stopping.{name}": f"envs.stop.{name}" for name in ("copies", "single", "vector")},
}
"""Modules as they were named when the ids of agents were last stored: see `with_old_names`."""

_SCHEDULES = "batch decimation episode flooding lanes learning ranked simulation soft sweeps"
_MOVED_EARLIER = {
    "_files": "files.atomic",
    "codes.files": "files.matrices",
    "codes.files.read": "files.matrices.read",
    "decoders.shot_files": "files.shots",
    "jit.memory": "jit.pointers",
    **{f"kernels.{name}": f"kernels.schedules.{name}" for name in _SCHEDULES.split()},
}

_CLASSES = {
    "envs.config.EnvConfig": "envs.svns.config.SVNSConfig",
    "envs.copies.Copies": "envs.svns.copies.SVNSCopies",
    "kernels.episode.Rules": "kernels.schedules.episode.EpisodeSettings",
    "kernels.schedules.episode.Rules": "kernels.schedules.episode.EpisodeSettings",
}

_ADDED_FIELDS = {
    "kernels.episode.Rules": (3, (False, 0.0)),
    "kernels.ranked.Ranking": (3, (2**62,)),
}
"""For a named tuple that has grown: the place of its new fields, and values that change nothing."""

_RETIRED_MODULES = "decoders.pipeline", "kernels.legs", "kernels.relay", "stopping.draws"
_RETIRED_CLASSES = "problems.mechanisms.Mechanisms", "problems.sides.Sides"


class Retired:
    """A part of an older search, in a pickle. It holds what was stored, and no kernel takes it."""

    fields: tuple[Any, ...]

    def __new__(cls, *fields: Any) -> "Retired":
        part = super().__new__(cls)
        part.fields = fields
        return part

    def __init__(self, *_: Any, **__: Any) -> None:
        raise TypeError("this class was internal to an older search; use make_decoder('rl-relay')")


def install() -> None:
    """Make the old names work. The modules that have lost a name must be imported by now."""
    sys.meta_path.append(_OldModules())
    lost = *_MOVED, *_MOVED_EARLIER, *_CLASSES, *_RETIRED_CLASSES
    for home in {name.rpartition(".")[0] for name in lost}:
        if module := sys.modules.get(f"{_PACKAGE}{home}".rstrip(".")):
            vars(module)["__getattr__"] = partial(_find, home)


class _OldModules(MetaPathFinder, Loader):
    """The last finder, so it is asked only for a module that does not exist."""

    def find_spec(
        self, fullname: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        old = fullname.removeprefix(_PACKAGE)
        is_known = old != fullname and (_new_module(old) or _is_retired(old))
        return ModuleSpec(fullname, self, is_package=True) if is_known else None

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = partial(_find, module.__name__.removeprefix(_PACKAGE))


def _new_module(old: str) -> str | None:
    return _MOVED.get(old) or _MOVED_EARLIER.get(old)


def _is_retired(module: str) -> bool:
    return module in _RETIRED_MODULES or module.rpartition(".")[0] in _RETIRED_MODULES


def _find(module: str, name: str) -> Any:
    """What `module.name` used to be."""
    old, moved = f"{module}.{name}".lstrip("."), _new_module(module)
    if _new_module(old):
        return importlib.import_module(_PACKAGE + old)
    if old in _RETIRED_CLASSES or (_is_retired(module) and name[:1].isupper()):
        return Retired
    if old in _CLASSES:
        moved, _, name = _CLASSES[old].rpartition(".")
    members = vars(importlib.import_module(_PACKAGE + moved)) if moved else {}
    if moved and name == "__all__":
        return [member for member in members if not member.startswith("_")]
    if name not in members or name.startswith("__"):
        raise AttributeError(
            f"module {(_PACKAGE + module).rstrip('.')!r} has no attribute {name!r}"
        )
    return _grown(members[name], *_ADDED_FIELDS[old]) if old in _ADDED_FIELDS else members[name]


def _grown(kind: type, place: int, added: tuple[Any, ...]) -> type:
    """A class whose instances, as a pickle makes them, are those of `kind`."""

    def new(_: type, *fields: Any) -> Any:
        return kind(*fields[:place], *added, *fields[place:])

    return type(kind.__name__, (), {"__new__": new})


def with_old_names(pickled: bytes) -> bytes:
    """A pickle as it was before its modules moved, so that a digest of it stays the same."""
    old_names = {_PACKAGE + new: (_PACKAGE + old).encode() for old, new in _MOVED.items()}
    if not any(name.encode() in pickled for name in old_names):
        return pickled
    steps, written, frame = list(pickletools.genops(pickled)), bytearray(), slice(0)
    ends = [start for _, _, start in steps[1:]] + [len(pickled)]
    for (code, value, start), end in zip(steps, ends, strict=True):
        step = pickled[start:end]
        if code.name == "FRAME":  # it gives the length of the steps that follow
            frame = slice(len(written) + 1, len(written) + len(step))
        elif code.name == "SHORT_BINUNICODE" and (name := old_names.get(str(value))):
            size = int.from_bytes(written[frame], "little") + len(name) - step[1]
            written[frame], step = size.to_bytes(8, "little"), bytes([step[0], len(name)]) + name
        written += step
    return bytes(written)
