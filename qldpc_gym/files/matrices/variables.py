"""Choose a matrix among the named arrays of a NumPy or MATLAB file."""

import re
from typing import NamedTuple

from qldpc_gym._types import PathLike

_OF_ONE_TYPE = re.compile(r"h_?[xz]|(?:^|_)[xz](?:_|$)", re.IGNORECASE)


class Member(NamedTuple):
    """The half of a code that is wanted, and whether its file was given for the other half too."""

    name: str
    shares_file: bool


def choose_variable(
    path: PathLike, shapes: dict[str, tuple[int, ...]], member: Member | None
) -> str:
    """The name of the member, such as Hx or H_X for hx, or else that of the only matrix."""
    named = [name for name in shapes if member and name.lower().replace("_", "") == member.name]
    # Numbers such as n and k are often saved beside a matrix.
    matrices = [name for name, shape in shapes.items() if shape not in ((), (1, 1))]
    found = named or matrices or list(shapes)
    # One matrix may be both halves of a code, unless its name says that it is one of them.
    is_one_half = len(found) != 1 or _OF_ONE_TYPE.search(found[0])
    if member and member.shares_file and not named and is_one_half:
        raise ValueError(
            f"{path} holds {list(shapes)} and no matrix named {member.name}; save both hx and hz "
            "in it, or give each in a file of its own"
        )
    if len(found) != 1:
        raise ValueError(f"{path} holds the arrays {found}; save the matrix in a file of its own")
    return found[0]
