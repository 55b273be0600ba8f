"""`rl-relay` from another checkout of this project, in a process of its own.

That process runs this file, which therefore uses only what every release has.
"""

import os
import pickle
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import qldpc_gym
from qldpc_gym._checks import require

Timed = list[tuple[Any, float]]
"""For each call, its answer and its seconds of CPU time."""


class Checkout:
    """A decoder in another process, which times its own calls."""

    def __init__(self, child: Any) -> None:
        self._child = child

    def ask(self, question: Any) -> Any:
        try:
            _send(question, self._child.stdin)
            return pickle.load(self._child.stdout)
        except (EOFError, BrokenPipeError) as error:
            raise RuntimeError("the other checkout stopped; its own error is above") from error


def time_calls(predict: Callable[[Any], Any] | Checkout, batches: Sequence[Any]) -> Timed:
    if isinstance(predict, Checkout):
        return list(predict.ask(batches))
    calls = []
    for batch in batches:
        started = time.process_time()
        answer = predict(batch)
        calls.append((answer, time.process_time() - started))
    return calls


def predictor(decoder: Any) -> Callable[[Any], tuple[Any, Any]]:
    def predict(events: Any) -> tuple[Any, Any]:
        prediction = decoder.predict(events)
        return prediction.observables, prediction.converged

    return predict


@contextmanager
def open_checkout(root: Path, circuit: Any) -> Iterator[Checkout]:
    """It runs on this Python and its packages."""
    command, root = [sys.executable, "-P", __file__], root.resolve()
    variables = os.environ | {"PYTHONPATH": str(root)}
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=variables
    ) as child:
        checkout = Checkout(child)
        if checkout.ask(str(circuit)) != root:
            raise ValueError(f"{root} is not a checkout: it has no package qldpc_gym")
        yield checkout


def _send(value: Any, stream: IO[bytes]) -> None:
    pickle.dump(value, stream)
    stream.flush()


def _serve(questions: Any, answers: IO[bytes]) -> None:
    circuit = require("stim", "benchmark").Circuit(pickle.load(questions))
    predict = predictor(qldpc_gym.make_decoder("rl-relay", qldpc_gym.Problem.from_circuit(circuit)))
    _send(Path(qldpc_gym.__file__).resolve().parent.parent, answers)
    while questions.peek(1):
        _send(time_calls(predict, pickle.load(questions)), answers)


if __name__ == "__main__":
    pipe, sys.stdout = sys.stdout.buffer, sys.stderr
    _serve(sys.stdin.buffer, pipe)
