"""The decoder under test, whether it is one of ours or the user's own."""

import hashlib
import json
import warnings
from typing import Any

import cloudpickle
import numpy as np

from qldpc_gym._types import Array, Bits
from qldpc_gym.codes.binary import as_rows
from qldpc_gym.decoder import Decoder
from qldpc_gym.evaluation.chunks import DecoderRecipe
from qldpc_gym.evaluation.results import FORMAT_KEY
from qldpc_gym.evaluation.specs import RecipeMaker, decodes_syndromes, read_specs
from qldpc_gym.policies.definitions import object_digest
from qldpc_gym.policies.identity import identify
from qldpc_gym.problems.problem import Problem

_EXTRA_FAULTS = (2, 4, 8, 16)
_FIXED_SHOTS = 32
"""For each of those mean numbers of faults, on top of the problem's own."""


class DecoderUnderTest:
    """`metadata` is that of `evaluate`, so that a plot can pair estimates with sampled points."""

    def __init__(self, problem: Problem, given: Any, seed: int, *, needs_id: bool) -> None:
        self.problem = problem
        self._given = given
        self.label = type(given).__name__
        self.releases_gil = False
        self.is_picklable = True
        self.is_foreign = False
        self.is_random = False
        """Whether it was seen to give two answers to one syndrome."""
        settings: dict[str, Any]
        if isinstance(given, Decoder):
            if not _same_graph(given.problem, problem):
                raise ValueError(
                    f"the decoder was built for {given.problem}, whose checks or observables are "
                    f"not those of {problem}"
                )
            settings = dict(given.settings) | {"decoder_problem": given.problem.digest()}
            if "seed" in settings:
                settings["decoder_seed"] = settings.pop("seed")
            if needs_id and not type(given).__module__.startswith("qldpc_gym."):
                settings["agent"] = object_digest(type(given))
                answers = given.decode_batch(_fixed_syndromes(problem))
                settings["agent_actions"] = object_digest(answers)
            self.releases_gil = given.releases_gil
        elif decodes_syndromes(given):
            self.is_foreign = True
            self.is_picklable = _can_pickle(given)
            settings = self._identify() if needs_id else {}
        else:
            self._given, self.label, settings = _recipe_for(problem, given, seed)
            self.releases_gil = self._decoder().releases_gil
        about: dict[str, Any] = {
            "code": problem.name,
            "noise": problem.noise,
            "p": problem.error_rate,
        }
        self.metadata: dict[str, Any] = (
            settings | about | {"problem": problem.digest(), "seed": seed}
        )

    def identity(self, unit: str) -> str:
        """A run keeps its costs in the unit of its budget, so that is part of its id."""
        described = json.dumps([self.label, self.metadata, unit], sort_keys=True)
        return hashlib.sha256(described.encode()).hexdigest()

    def predict(self, syndromes: Bits) -> tuple[Bits, Array]:
        """The observables that it predicts, and whether each answer has the right syndrome.

        Where the problem has no observables, the corrections take their place.
        """
        problem = self.problem
        if isinstance(decoder := self._decoder(), Decoder):
            if problem.observables is None:
                result = decoder.decode_detailed(syndromes)
                return result.corrections, result.converged
            prediction = decoder.predict(syndromes)
            return prediction.observables, prediction.converged
        if (answers := self.ask(syndromes)).shape[1] != problem.h.shape[1]:
            return answers, np.ones(len(answers), bool)
        converged = (problem.syndrome(answers) == syndromes).all(axis=1)
        if problem.observables is None:
            return answers, converged
        return problem.predict_observables(answers), converged

    def correct(self, syndromes: Bits) -> Bits | None:
        """Its corrections, or None if it gives only predictions."""
        if isinstance(decoder := self._decoder(), Decoder):
            return decoder.decode_batch(syndromes)
        answers = self.ask(syndromes)
        return answers if answers.shape[1] == self.problem.h.shape[1] else None

    def _identify(self) -> dict[str, str]:
        """A few answers are no proof that a decoder with a hidden state is the same."""
        if not self.is_picklable and not hasattr(self._given, "fingerprint"):
            raise ValueError(
                f"cannot pickle {self.label} to tell its runs from those of another; give it a "
                "`fingerprint` string, or leave out `out`"
            )
        syndromes = _fixed_syndromes(self.problem)
        return identify(self._given, lambda _: [self.ask(syndromes)]).settings("agent")

    def _decoder(self) -> Any:
        given = self._given
        return given.decoder(self.problem) if isinstance(given, DecoderRecipe) else given

    def ask(self, syndromes: Bits) -> Bits:
        """A foreign decoder's own answers, which are corrections or predictions."""
        if hasattr(self._given, "decode_batch"):
            answers = np.asarray(self._given.decode_batch(syndromes.copy()))
        else:  # a decoder may reuse the array that it returns
            answers = np.array([np.array(self._given.decode(row)) for row in syndromes.copy()])
        widths = {"a correction": self.problem.h.shape[1]}
        if self.problem.observables is not None:
            widths["a prediction"] = self.problem.observables.shape[0]
        if answers.shape not in [(len(syndromes), width) for width in widths.values()]:
            kinds = " or ".join(f"{kind} of {width} bits" for kind, width in widths.items())
            raise ValueError(
                f"{self.label} must answer each syndrome with {kinds}, but {len(syndromes)} gave "
                f"the shape {answers.shape}; build it from problem.h, or give its own matrices to "
                "Problem.from_matrix"
            )
        return as_rows(answers, answers.shape[1], "answer")

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        ignore_confidence()


def ignore_confidence() -> None:
    """Shots are noisier than the decoder's priors on purpose, and no confidence is used."""
    warnings.filterwarnings("ignore", "rl-relay cannot vouch for its confidence")


def _recipe_for(
    problem: Problem, spec: Any, seed: int
) -> tuple[DecoderRecipe, str, dict[str, Any]]:
    try:
        requests = read_specs(spec, None, None)
    except TypeError as error:
        raise TypeError(
            "the decoder must be a name, an agent, a Decoder, or an object with a method "
            f"decode_batch or decode; got {spec!r}"
        ) from error
    if len(requests) > 1:
        raise ValueError(f"an estimate is of one decoder, but {len(requests)} were given")
    if requests[0].min_confidence > -np.inf:
        raise ValueError("an estimate counts every shot, so it takes no min_confidence")
    recipe, result = RecipeMaker(problem, seed, False).recipe_and_result(requests[0], {})
    del result.metadata[FORMAT_KEY]
    return recipe, result.decoder, result.metadata


def _fixed_syndromes(problem: Problem) -> Bits:
    """The shots are noisier than the problem's, as any two decoders agree on an empty one."""
    chances = problem.priors[:, 1:]
    totals = chances.sum(axis=1, keepdims=True)
    syndromes = []
    for extra in _EXTRA_FAULTS:
        raised = np.maximum(totals, np.minimum(totals * (1 + extra / totals.sum()), 0.5))
        scaled = chances * raised / np.where(totals > 0, totals, 1)
        noisy = problem.with_priors(np.hstack([np.maximum(1 - raised, 0), scaled]))
        syndromes.append(noisy.sample(_FIXED_SHOTS, seed=extra).syndromes)
    return np.concatenate(syndromes)


def _same_graph(first: Problem, second: Problem) -> bool:
    ours, theirs = first.observables, second.observables
    if first.fingerprint != second.fingerprint:
        return False
    if ours is None or theirs is None:
        return ours is theirs
    return bool(ours.shape == theirs.shape and not (ours != theirs).nnz)


def _can_pickle(thing: Any) -> bool:
    try:
        cloudpickle.dumps(thing)
    except Exception:  # compiled decoders refuse in many ways
        return False
    return True
