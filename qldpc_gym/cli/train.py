"""`qldpc-gym train`: its commands come from the entry-point group `qldpc_gym.agents`."""

from importlib.metadata import entry_points

import click

from qldpc_gym._checks import MissingExtraError

_GROUP = "qldpc_gym.agents"


class _AgentCommands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return sorted(entry_points(group=_GROUP).names)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        for entry in entry_points(group=_GROUP, name=cmd_name):
            try:
                command = entry.load()
            except MissingExtraError as error:
                return _unavailable(cmd_name, str(error))
            except (ImportError, AttributeError) as error:
                return _unavailable(cmd_name, f"cannot load {entry.value}: {error}")
            if not isinstance(command, click.Command):
                return _unavailable(cmd_name, f"{entry.value} is not a click command")
            return command
        return None


def _unavailable(name: str, reason: str) -> click.Command:
    """A stand-in, so that one broken plug-in leaves the others and the help working."""

    def refuse() -> None:
        raise click.ClickException(reason)

    settings = {"ignore_unknown_options": True, "allow_extra_args": True}
    return click.Command(name, settings, refuse, help=f"Unavailable: {reason}")


@click.group(cls=_AgentCommands)
def train() -> None:
    """Train a schedule or a leg policy. Installed packages can add agents."""
