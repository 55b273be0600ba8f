"""Kernels on disk, safe to share between processes and machines.

Numba's own cache numbers its files through an unlocked index, so two processes can file different
code under one number. Here there is no index: a file is named after all that its code depends on,
and is used only if it is whole and says that it is the one asked for.
"""

import contextlib
import hashlib
import inspect
import itertools
import pickle
import re
import secrets
from collections.abc import Callable
from pathlib import Path
from typing import Any

import llvmlite
import numba
from numba.core.bytecode import FunctionIdentity
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps

_KERNEL_FOLDERS = {"jit", "kernels", "schedules", "search", "matching"}
_COMPILES = re.compile(
    rb"^\s*(?:@(?:\w+\.)*(?:kernel|inline|outline|variant|primitive)\b|(?:from|import) numba\b)"
    rb"|= (?:kernel|inline|outline|primitive)\(",
    re.MULTILINE,
)
_IMPORT = re.compile(rb"^from qldpc_gym\.([\w.]+) import (\([^)]*\)|.*)", re.MULTILINE)


def compiled_sources(package: Path) -> list[Path]:
    """The files with compiled code, and those from which they take constants or named tuples."""
    texts = {path: path.read_bytes() for path in package.rglob("*.py") if path.is_file()}
    compiled = {
        path
        for path, text in texts.items()
        if _KERNEL_FOLDERS.intersection(path.relative_to(package).parts)
        or (re.search(rb"jit|numba", text) and _COMPILES.search(text))
    }
    for path in list(compiled):
        for module, names in _IMPORT.findall(texts[path]):
            source = package.joinpath(*module.decode().split(".")).with_suffix(".py")
            for name in re.findall(rb"\w+", names):
                if name.isupper() or b"class %s(NamedTuple)" % name in texts.get(source, b""):
                    compiled.add(source)
    return sorted(compiled & texts.keys())


def _digest(*parts: bytes) -> bytes:
    return hashlib.sha256(b"".join(hashlib.sha256(part).digest() for part in parts)).digest()


# Numba watches a kernel's own file alone, and would miss an edit to a callee in another.
_SOURCES = _digest(
    f"{numba.__version__} {llvmlite.__version__}".encode(),
    *map(Path.read_bytes, compiled_sources(Path(__file__).parent.parent)),
)


class _Entries:
    """One kernel's files, one for each signature and processor: a checksum, then a pickle."""

    def __init__(self, folder: str, name: str, sources: bytes) -> None:
        self._folder, self._name, self._sources = Path(folder), name, sources

    def load(self, key: Any) -> Any:
        try:
            content = self._path(key).read_bytes()
        except OSError:
            return None
        checksum, payload = content[:32], content[32:]
        if checksum != _digest(self._sources, payload):
            return None
        stored_key, data = pickle.loads(payload)
        return data if stored_key == key else None

    def save(self, key: Any, data: Any) -> None:
        path, payload = self._path(key), dumps((key, data))
        draft = path.with_suffix(f".{secrets.token_hex(8)}.tmp")
        try:
            draft.write_bytes(_digest(self._sources, payload) + payload)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)

    def flush(self) -> None:
        for path in self._folder.glob(f"{self._name}.*.kernel"):
            path.unlink(missing_ok=True)

    def _path(self, key: Any) -> Path:
        identity = _digest(self._sources, repr(key).encode()).hex()[:24]
        return self._folder / f"{self._name}.{identity}.kernel"


class KernelCache(FunctionCache):  # type: ignore[misc]
    """Numba chooses the folder, which `NUMBA_CACHE_DIR` overrides, and serialises the code."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        name, own_file = self._impl.filename_base, Path(inspect.getfile(function))
        sources = _digest(_SOURCES, name.encode(), own_file.read_bytes())
        self._cache_file = _Entries(self.cache_path, name, sources)

    def load_overload(self, signature: Any, context: Any) -> Any:
        found = super().load_overload(signature, context)
        if found is None:
            # Numba tells symbols apart by counters that start afresh in each process. Code that
            # two processes compiled would share names, and a third would link one to the other.
            FunctionIdentity._unique_ids = itertools.count(secrets.randbits(62))
        return found

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(OSError):  # a full or read-only disk only costs time
            super().save_overload(signature, compiled)
