"""`qldpc-gym train`: `cycle`, `priors`, and the entry points in the group `qldpc_gym.agents`."""

from importlib.metadata import entry_points
from typing import Any

import click

from qldpc_gym._checks import MissingExtraError, suggestion
from qldpc_gym.cli.cycle import cycle
from qldpc_gym.cli.priors import priors

_GROUP = "qldpc_gym.agents"


class _AgentCommands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return sorted({*entry_points(group=_GROUP).names, *self.commands})

    def resolve_command(self, ctx: click.Context, args: list[str]) -> Any:
        """Click's own suggestions leave out the commands that are not yet loaded."""
        name = args[0]
        known = self.list_commands(ctx)
        if name not in known and not ctx.resilient_parsing and (offer := suggestion(name, known)):
            ctx.fail(f"No such command {name!r}{offer}")
        return super().resolve_command(ctx, args)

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
        return super().get_command(ctx, cmd_name)


def _unavailable(name: str, reason: str) -> click.Command:
    """A stand-in, so that one broken plug-in leaves the others and the help working."""

    def refuse() -> None:
        raise click.ClickException(reason)

    settings = {"ignore_unknown_options": True, "allow_extra_args": True}
    return click.Command(name, settings, refuse, help=f"Unavailable: {reason}")


@click.group(cls=_AgentCommands, commands=[cycle, priors])
def train() -> None:
    """Train a decoder's policy, design a syndrome cycle, or learn a device's priors.

    tabular, ppo, dqn and graph learn a schedule: the order in which belief propagation updates its
    nodes. legs, legs-ppo and stop tune rl-relay. Installed packages can add commands.
    """
