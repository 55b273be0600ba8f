"""A rule with its problems, which are built only when it is run."""

from collections.abc import Callable
from functools import partial
from typing import Any

from reports.gauntlet.contender import Contender
from reports.gauntlet.rules import Verdict


class Recipe:
    """A call for later. It prints as the Python that makes its result."""

    def __init__(self, function: Callable[..., Any], *arguments: Any) -> None:
        self.function, self.arguments = function, arguments

    def make(self) -> Any:
        return self.function(*(a.make() if isinstance(a, Recipe) else a for a in self.arguments))

    def __repr__(self) -> str:
        return f"{self.function.__name__}({', '.join(map(repr, self.arguments))})"


def lazy(function: Callable[..., Any]) -> Callable[..., Recipe]:
    return partial(Recipe, function)


class Case:
    """`quick` is the share of its shots that the quick part takes; with 0 it is left out."""

    def __init__(
        self, rule: Callable[..., Verdict], *recipes: Recipe, quick: float = 0, **options: int
    ) -> None:
        self.rule, self.recipes, self.quick, self.options = rule, recipes, quick, options
        self.name = f"{rule.__name__}: {', '.join(map(repr, recipes))}"

    def run(self, contender: Contender) -> Verdict:
        """Whatever the rule, every answer must converge."""
        verdict = self.rule(contender, *(recipe.make() for recipe in self.recipes), **self.options)
        if contender.unconverged:
            return Verdict(False, f"{verdict.counts}; {contender.unconverged:,} did not converge")
        return verdict
