"""Try a decoder on graphs of every shape, and exit with 1 if it breaks a rule.

\b
singles   Every single fault is corrected.
planted   Up to a third of a shortest logical error is corrected.
matching  On the same shots, it fails no more often than plain PyMatching.
osd       The same against bp-osd, where matching does not apply.
falling   Failures fall with the distance.
linear    Work grows no faster than the rounds.
uneven    Under bias, erasures, soft priors, a burst or a dead qubit, it fails no
          more often than a peer, and its confidence is right within three times.
light     Under half of a light logical error is corrected: on a code always, and
          on a circuit nearly always, alone or in noise.

In every case, each answer must converge. Give NAMES to run only the cases whose names contain one
of them. Needs the `benchmark` extra.
"""

import time
from functools import partial

import click
from reports.gauntlet.cases import CASES
from reports.gauntlet.contender import Contender
from reports.timing import SEED

from qldpc_gym import make_decoder
from qldpc_gym.decoders.registry import check_options, parse_decoder


@click.command(help=__doc__)
@click.argument("names", nargs=-1)
@click.option("--decoder", default="rl-relay", help="A name, or name:option=value,...")
@click.option("--scale", type=click.FloatRange(0), default=1.0, help="Times the shots.")
@click.option("--seed", type=click.IntRange(0), default=SEED, help="That of the shots.")
@click.option("--quick", is_flag=True, help="Only the part that the tests run.")
@click.option("--list", "only_list", is_flag=True, help="Print the names, and run nothing.")
def main(
    names: tuple[str, ...], decoder: str, scale: float, seed: int, quick: bool, only_list: bool
) -> None:
    try:
        kind, options = parse_decoder(decoder)
        check_options(kind, options)
    except ValueError as error:
        raise click.UsageError(str(error)) from error
    cases = [case for case in CASES if case.quick or not quick]
    for name in names:
        if not any(name in case.name for case in cases):
            raise click.UsageError(f"no case has {name!r} in its name; see --list")
    cases = [case for case in cases if not names or any(name in case.name for name in names)]
    if only_list:
        print(*(case.name for case in cases), sep="\n")
        return
    build, breaches, first = partial(make_decoder, kind, **options), 0, time.process_time()
    for case in cases:
        contender = Contender(build, scale * (case.quick if quick else 1), seed)
        started = time.process_time()
        kept, counts = case.run(contender)
        breaches += not kept
        pace = 1e6 * contender.seconds / max(contender.events, 1)
        times = f"{time.process_time() - started:.1f} s, ours {contender.seconds:.1f} s"
        outcome = f"{'ok' if kept else 'BREACH':6} {case.name} | {counts}"
        print(f"{outcome} | {times}, {pace:.1f} µs an event", flush=True)
    print(f"{breaches} of {len(cases)} cases breached, in {time.process_time() - first:.0f} s")
    if breaches:
        raise SystemExit(1)


if __name__ == "__main__":
    main()
