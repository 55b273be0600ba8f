"""`qldpc-gym decode`."""

from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import click
import numpy as np

from qldpc_gym._storage import atomic_write
from qldpc_gym._types import Bits
from qldpc_gym.cli.inputs import Batch, open_priors, read_batches, with_observables
from qldpc_gym.cli.models import Twins, choose_model
from qldpc_gym.cli.options import (
    INPUT,
    OUTPUT,
    Choice,
    count,
    force_option,
    given_problem_options,
    policy_option,
)
from qldpc_gym.cli.outputs import check_files
from qldpc_gym.decoder import Decoder, DecodeResult, Prediction
from qldpc_gym.decoders.registry import make_decoder, parse_decoder
from qldpc_gym.evaluation.report import round_interval
from qldpc_gym.evaluation.results import binomial_interval
from qldpc_gym.evaluation.specs import default_decoder
from qldpc_gym.files.appended import ShotFile
from qldpc_gym.files.arrays import write_numbers
from qldpc_gym.files.shots import FORMATS, write_shots
from qldpc_gym.problems.problem import Problem

_SHOTS_NAMED = 20
_UNUSED_RATE = 0.01


@click.command()
@click.argument("syndromes", type=INPUT)
@given_problem_options
@click.option(
    "--decoder",
    metavar="NAME[:OPTION=VALUE,...]",
    help="The decoder, as in `evaluate`.  [default: rl-relay, or rl-svns with --policy]",
)
@policy_option
@click.option("--max-iter", type=count, help="The most sweeps of belief propagation.")
@click.option("--threads", type=int, default=1, help="Threads to decode on.")
@click.option("--priors", type=INPUT, help="An .npy file with a row of priors for each shot.")
@click.option(
    "--appended-observables",
    "appended",
    is_flag=True,
    help="Each shot ends with its true observables; count the wrong predictions.",
)
@click.option(
    "--true-observables",
    "truth",
    type=INPUT,
    help="A file of each shot's true observables; count the wrong predictions.",
)
@click.option("--out", type=OUTPUT, required=True, help="The file to write, a row for each shot.")
@click.option("--predict", is_flag=True, help="Write predicted observables, not corrections.")
@click.option(
    "--confidence",
    type=OUTPUT,
    help="Write each prediction's confidence to this .npy or text file.",
)
@click.option(
    "--in-format", type=Choice(FORMATS), help="The format of SYNDROMES.  [default: by suffix]"
)
@click.option(
    "--out-format", type=Choice(FORMATS), help="The format of --out.  [default: by suffix]"
)
@click.option("--unconverged", type=OUTPUT, help="List the unconverged shots in this file.")
@force_option
def decode(
    syndromes: Path,
    problem: Problem,
    error_rates: list[float],
    threads: int,
    priors: Path | None,
    appended: bool,
    truth: Path | None,
    out: Path,
    predict: bool,
    confidence: Path | None,
    in_format: str | None,
    out_format: str | None,
    unconverged: Path | None,
    force: bool,
    **choice: Any,
) -> None:
    """Decode a file of syndromes or detection events.

    SYNDROMES has one shot in each row. Give one of --code, --hx with --hz, --matrix, --circuit or
    --dem. A code or a matrix also needs --error-rate or --priors.
    """
    inputs = [syndromes, priors, truth, choice["policy"]]
    check_files(inputs, [out, unconverged, confidence], force)
    if truth and appended:
        raise click.UsageError("give --true-observables or --appended-observables, not both")
    if confidence and not predict:
        raise click.UsageError("--confidence is that of a prediction, so it needs --predict")
    needs = {"--predict": predict, "--appended-observables": appended, "--true-observables": truth}
    for flag in filter(needs.get, needs):
        _check_observables(problem, flag)
    if problem.error_rate is not None:
        if len(error_rates) > 1 or not (error_rates or priors):
            raise click.UsageError("give one --error-rate, for the decoder's priors")
        problem = problem.with_error_rate(error_rates[0] if error_rates else _UNUSED_RATE)
    if not priors:
        problem._check_has_noise()
    shot_priors = open_priors(priors, problem) if priors else None
    batches = read_batches(ShotFile(syndromes, in_format, appended), problem, shot_priors)
    observables = 0 if problem.observables is None else problem.observables.shape[0]
    if truth:
        batches = with_observables(batches, truth, observables)
    if choice["decoder"] is None:
        choice["decoder"] = default_decoder(choice["policy"])
    decoder = _build(choose_model(problem, choice), **choice)
    width = observables if predict else problem.h.shape[1]
    scored = appended or truth

    shots = 0
    wrong = 0
    stalled = 0
    named: list[int] = []
    with ExitStack() as stack:
        letter = "L" if predict else "M"  # as stim writes observables, and errors
        write = stack.enter_context(write_shots(out, width, format=out_format, letter=letter))
        listing = stack.enter_context(atomic_write(unconverged)) if unconverged else None
        note = stack.enter_context(write_numbers(confidence)) if confidence else None
        for batch, rows, result in _decode(decoder, problem, batches, predict, threads):
            write(rows)
            if note and isinstance(result, Prediction):
                note(result.confidence)
            if scored:
                predicted = rows if predict else problem.predict_observables(rows)
                wrong += int((predicted != batch.observables).any(axis=1).sum())
            numbers = (shots + np.flatnonzero(~result.converged)).tolist()
            if listing:
                listing.write("".join(f"{number}\n" for number in numbers).encode())
            named = (named + numbers)[:_SHOTS_NAMED]
            shots = shots + len(rows)
            stalled = stalled + len(numbers)
    message = f"decoded {shots:,} shots into {out}; "
    if scored:
        message += f"{wrong:,} were predicted wrongly; "
    message += f"{stalled:,} did not converge"
    if stalled:
        message += f" (counting from 0): {', '.join(map(str, named))}"
    if stalled > len(named):
        where = f"all in {unconverged}" if unconverged else "see --unconverged"
        message += f", ... ({where})"
    if scored:
        low, high = binomial_interval(wrong, shots, 0.95)
        texts = round_interval(low, wrong / shots, high, 3)
        message += "\nerror rate {1}, 95% interval {0} to {2}".format(*texts)
    click.echo(message, err=True)


def _check_observables(problem: Problem, flag: str) -> None:
    if problem.observables is None:
        raise click.UsageError(f"{flag} needs --observables")
    if problem.noise == "circuit" and not problem.observables.shape[0]:
        raise click.UsageError(
            f"{problem.name} has no observables, so there is nothing to predict; leave out {flag}"
        )


def _build(problem: Problem, decoder: str, **defaults: Any) -> Decoder:
    name, options = parse_decoder(decoder)
    given = {option: value for option, value in defaults.items() if value is not None}
    return make_decoder(name, problem, **given | options)


def _decode(
    decoder: Decoder, given: Problem, batches: Iterator[Batch], predict: bool, threads: int
) -> Iterator[tuple[Batch, Bits, Prediction | DecodeResult]]:
    """Each batch with the rows to write. Priors and corrections have the columns of `given`."""
    twins = None
    for batch in batches:
        priors = batch.priors
        chances = None
        has_other_columns = decoder.problem.h is not given.h
        if twins is None and has_other_columns and (priors is not None or not predict):
            twins = Twins(given, decoder.problem)
        if twins and priors is not None:
            chances = np.asarray(priors if priors.ndim == 2 else priors[..., 1], float)
            priors = twins.merge(chances)
        if predict:
            prediction = decoder.predict(batch.syndromes, threads=threads, priors=priors)
            yield batch, prediction.observables, prediction
        else:
            result = decoder.decode_detailed(batch.syndromes, threads=threads, priors=priors)
            rows = twins.expand(result.corrections, chances) if twins else result.corrections
            yield batch, rows, result
