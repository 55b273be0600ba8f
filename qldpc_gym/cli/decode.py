"""`qldpc-gym decode`."""

from contextlib import ExitStack
from pathlib import Path

import click
import numpy as np

from qldpc_gym.cli.options import (
    INPUT,
    OUTPUT,
    check_output,
    count,
    force_option,
    policy_option,
    problem_options,
)
from qldpc_gym.decoders.registry import make_decoder, parse_decoder
from qldpc_gym.files.atomic import atomic_write
from qldpc_gym.files.shots import FORMATS, read_shots, write_shots
from qldpc_gym.problems.problem import Problem

_SHOTS_NAMED = 20
_BATCH_BYTES = 2**24


@click.command()
@click.argument("syndromes", type=INPUT)
@problem_options
@click.option("--decoder", default="rl-svns", metavar="NAME[:OPTION=VALUE,...]", help="A decoder.")
@policy_option
@click.option("--max-iter", type=count, help="The iteration cap.")
@click.option("--threads", type=int, default=1, help="Threads to decode on.")
@click.option("--out", type=OUTPUT, required=True, help="Gets one row for each syndrome.")
@click.option("--predict", is_flag=True, help="Write predicted observables, not corrections.")
@click.option("--in-format", type=click.Choice(FORMATS), help="By default, from the suffix.")
@click.option("--out-format", type=click.Choice(FORMATS), help="By default, from the suffix.")
@click.option("--unconverged", type=OUTPUT, help="Gets the number of each unconverged shot.")
@force_option
def decode(
    syndromes: Path,
    problem: Problem,
    error_rates: list[float],
    decoder: str,
    policy: Path | None,
    max_iter: int | None,
    threads: int,
    out: Path,
    predict: bool,
    in_format: str | None,
    out_format: str | None,
    unconverged: Path | None,
    force: bool,
) -> None:
    """Decode a file of SYNDROMES, one shot a row."""
    outputs = [out, unconverged] if unconverged else [out]
    if len({path.resolve() for path in (syndromes, *outputs)}) <= len(outputs):
        raise click.UsageError("the syndromes and each output must be different files")
    for path in outputs:
        check_output(path, force)
    if problem.error_rate is not None:
        if len(error_rates) != 1:
            raise click.UsageError("give one --error-rate, for the decoder's priors")
        problem = problem.with_error_rate(error_rates[0])
    written = problem.observables if predict else problem.h.T
    if written is None:
        raise click.UsageError("--predict needs --observables")
    name, options = parse_decoder(decoder)
    given = {"policy": policy, "max_iter": max_iter}
    chosen = make_decoder(
        name, problem, **{k: v for k, v in given.items() if v is not None} | options
    )

    batch = min(max(_BATCH_BYTES // max(*problem.h.shape, 1), 1), 4096)
    shots, stalled, named = 0, 0, list[int]()
    with ExitStack() as stack:
        write = stack.enter_context(write_shots(out, written.shape[0], format=out_format))
        listing = stack.enter_context(atomic_write(unconverged)) if unconverged else None
        for rows in read_shots(syndromes, problem.h.shape[0], format=in_format, batch=batch):
            result = chosen.decode_detailed(rows, threads=threads)
            write(
                problem.predict_observables(result.corrections) if predict else result.corrections
            )
            numbers = (shots + np.flatnonzero(~result.converged)).tolist()
            if listing:
                listing.write("".join(f"{number}\n" for number in numbers).encode())
            named = (named + numbers)[:_SHOTS_NAMED]
            shots, stalled = shots + len(rows), stalled + len(numbers)
    message = f"decoded {shots:,} shots into {out}; {stalled:,} did not converge"
    if stalled:
        message += f" (counting from 0): {', '.join(map(str, named))}"
    if stalled > len(named):
        message += f", ... ({f'all in {unconverged}' if unconverged else 'see --unconverged'})"
    click.echo(message, err=True)
