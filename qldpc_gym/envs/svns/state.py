"""The state of an environment as a value.

Kernels trust what they are given. So a state is bytes, which cannot be edited, under a checksum.
"""

import marshal
import zlib
from dataclasses import dataclass, field
from typing import Any

_WITHOUT_REFERENCES = 2
"""The version of `marshal`'s format in which equal values give equal bytes."""


@dataclass(frozen=True)
class State:
    """What `get_state` returns. It can be compared, hashed, pickled and set any number of times."""

    _content: bytes = field(repr=False)
    _checksum: int


def encode(value: Any) -> bytes:
    """For numbers, text and bytes, and for lists and dicts of those."""
    return marshal.dumps(value, _WITHOUT_REFERENCES)


def decode(content: bytes) -> Any:
    return marshal.loads(content)


def seal(settings: bytes, parts: Any) -> State:
    """`settings` is an encoded dict of all that another environment must share to take it."""
    content = encode((settings, parts))
    return State(content, zlib.crc32(content))


def unseal(state: Any, settings: bytes) -> Any:
    """The parts of a state that is whole, and was sealed under these settings."""
    if not isinstance(state, State):
        raise TypeError(f"set_state takes what get_state returned, got {type(state).__name__}")
    if not isinstance(state._content, bytes) or zlib.crc32(state._content) != state._checksum:
        raise ValueError("this state was changed or damaged after get_state made it; take another")
    its_settings, parts = decode(state._content)
    if its_settings != settings:
        theirs = decode(its_settings)
        cause = next(name for name, own in decode(settings).items() if theirs.get(name) != own)
        raise ValueError(
            f"this state comes from an environment that differs in its {cause}; "
            "set it on one that was made with the same arguments"
        )
    return parts
