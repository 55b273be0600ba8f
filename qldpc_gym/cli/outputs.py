"""The files that a command writes: checked before its work, and never at the cost of another."""

import os
import secrets
import stat
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

import click

from qldpc_gym._storage import atomic_write, checkpoint_for

Writer = Callable[[Path], None]


def check_output(path: Path, force: bool) -> None:
    """Check that a command may write a file, before it does any work.

    Args:
        path: The file to be written.
        force: Whether an existing file may be replaced.

    Raises:
        click.UsageError: If the file cannot be written, or exists and `force` is false.
    """
    try:
        _try_writing(path)
    except OSError as error:
        cause = error.strerror or str(error).removeprefix(f"cannot write {path}: ")
        raise click.UsageError(f"cannot write {path}: {cause}; choose another path") from error
    if path.is_file() and not force:
        raise click.UsageError(f"{path} exists; pass --force to replace it")


class _AbandonedWriteError(Exception):
    """Ends a write before its draft takes the place of the file."""


def _try_writing(path: Path) -> None:
    """Begin the write that a command ends with, and leave nothing of it behind."""
    with suppress(FileNotFoundError):
        mode = path.stat().st_mode
        if stat.S_ISFIFO(mode) or stat.S_ISCHR(mode) or stat.S_ISBLK(mode):
            # These have no draft, and closing a pipe would end its reader.
            if not os.access(path, os.W_OK):
                raise PermissionError("it is read-only")
            return
    with suppress(_AbandonedWriteError), atomic_write(path) as draft:
        draft.write(b"0")
        draft.flush()
        raise _AbandonedWriteError


@contextmanager
def checkpointed(out: Path) -> Iterator[Path]:
    """The checkpoint of a run that writes `out`. It is deleted if the run ends well."""
    checkpoint = checkpoint_for(out)
    check_output(checkpoint, force=True)
    if checkpoint.exists():
        click.echo(f"resuming from {checkpoint}", err=True)
    yield checkpoint
    checkpoint.unlink(missing_ok=True)  # another run to the same path may have ended first


def check_files(inputs: list[Path | None], outputs: list[Path | None], force: bool) -> None:
    """As `check_output` for each output, none of which may be another or an input."""
    taken = {path.resolve() for path in inputs if path}
    for path in filter(None, outputs):
        if path.resolve() in taken:
            raise click.UsageError("the inputs and each output must be different files")
        taken.add(path.resolve())
    for path in filter(None, outputs):
        check_output(path, force)


def write_outputs(writers: Mapping[Path | None, Writer], force: bool) -> None:
    """Write the results of a long run. The key None stands for a file that was not asked for.

    A result whose path was taken or lost during the run goes to a new file. The command then fails
    with a line that names it, once every result is written.
    """
    complaints = []
    for path, write in writers.items():
        if path is not None and (complaint := _write_somewhere(write, path, force)):
            complaints.append(complaint)
    if complaints:
        raise click.ClickException("; ".join(complaints))


def _write_somewhere(write: Writer, path: Path, force: bool) -> str | None:
    """Return None if the result is at `path`, and otherwise a line that says where it is."""
    spare_name = f"{path.stem[:40]}-{secrets.token_hex(4)}{path.suffix}"
    try:
        is_device = path.exists() and not path.is_file()
        if force or is_device:
            write(path)
            return None
        target = path.resolve()
        spare = target.with_name(spare_name)
        write(spare)
        try:
            target.touch(exist_ok=False)  # of two runs that end together, only one gets the path
        except FileExistsError:
            cause = "a file appeared there during the run"
        else:
            spare.replace(target)
            return None
    except OSError as error:
        cause = error.strerror or str(error)
        spare = Path(tempfile.gettempdir()) / spare_name
        write(spare)
    return f"cannot write {path}: {cause}. The result is in {spare}"
