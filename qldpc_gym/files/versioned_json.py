"""The project's own JSON files: an object that names its kind and the version of its format."""

import json
from pathlib import Path
from typing import Any, NamedTuple

from qldpc_gym.files.atomic import PathLike, atomic_write


class JsonFormat(NamedTuple):
    description: str
    """For messages, such as "a cycle"."""
    version: int
    kind: str | None = None
    """The value of the entry `kind`. Without one, `version_key` tells the file from others."""
    version_key: str = "version"
    max_bytes: int | None = None
    indent: int | None = None
    """As in `json.dumps`. By default each entry has a line, and so has each item of a list."""


def write_json(path: PathLike, format: JsonFormat, content: dict[str, Any]) -> None:
    entries = {} if format.kind is None else {"kind": format.kind}
    stamped = entries | {format.version_key: format.version} | content
    if format.indent is None:
        lines = [f"  {json.dumps(key)}: {_item_lines(value)}" for key, value in stamped.items()]
        text = "{\n" + ",\n".join(lines) + "\n}"
    else:
        text = json.dumps(stamped, indent=format.indent)
    with atomic_write(path) as stream:
        stream.write(f"{text}\n".encode())


def _item_lines(value: Any) -> str:
    if not isinstance(value, list):
        return json.dumps(value)
    return "[" + ",".join(f"\n    {json.dumps(item)}" for item in value) + "\n  ]"


def read_json(path: PathLike, format: JsonFormat) -> dict[str, Any]:
    """The file's entries. A `ValueError` gives the cause, and the caller adds the file's name."""
    with Path(path).open("rb") as stream:
        data = stream.read(-1 if format.max_bytes is None else format.max_bytes + 1)
    if format.max_bytes is not None and len(data) > format.max_bytes:
        raise ValueError(f"{format.description} may have at most {format.max_bytes:,} bytes")
    not_this_kind = f"this is not {format.description}"
    try:
        content = json.loads(data, object_pairs_hook=_without_repeats)
    except (json.JSONDecodeError, UnicodeDecodeError, RecursionError) as error:
        raise ValueError(f"{not_this_kind}, or is damaged, as it is not JSON ({error})") from error
    if not isinstance(content, dict):
        raise ValueError(f"{not_this_kind}, as it is no JSON object")
    if format.kind is not None and content.get("kind") != format.kind:
        raise ValueError(f'{not_this_kind}, as it lacks "kind": "{format.kind}"')
    if format.version_key not in content:
        raise ValueError(f'{not_this_kind}, as it lacks "{format.version_key}": {format.version}')
    version = content[format.version_key]
    if version != format.version:
        cause = f"it has format {version!r}, and this release reads format {format.version}"
        if isinstance(version, int) and version > format.version:
            cause += ", so upgrade qldpc-gym"
        raise ValueError(cause)
    return content


def _without_repeats(entries: list[tuple[str, Any]]) -> dict[str, Any]:
    content: dict[str, Any] = {}
    for key, value in entries:
        if key in content:
            raise ValueError(f"the entry {key!r} comes twice")
        content[key] = value
    return content
