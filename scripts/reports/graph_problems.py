"""The problems that the shipped graph network is trained on, and those that are kept from it."""

from qldpc_gym import CSSCode, Problem, bivariate_bicycle, generalized_bicycle, hypergraph_product
from reports.lattices import sparse_checks


def _product(bits: int, seed: int) -> CSSCode:
    return hypergraph_product(sparse_checks(bits, seed), name=f"product{bits}")


def training_problems() -> list[Problem]:
    """The noise is mostly below that of the tasks, as the network learns little from lost frames.

    At the low noise on B2, the trainer's choice of hard frames finds those of the error floor.
    """
    bicycle = generalized_bicycle(24, [0, 2, 8, 15], [0, 2, 12, 17], name="GB48")
    small_product = _product(12, 1)
    bit_flips = [
        ("BB72", 0.03),
        ("BB144", 0.04),
        ("BB288", 0.045),
        ("BB288", 0.055),
        ("B1", 0.06),
        ("B2", 0.025),
        ("B2", 0.055),
        ("A5", 0.045),
        (bicycle, 0.025),
        (small_product, 0.02),
        (_product(20, 2), 0.025),
    ]
    depolarizing = [
        ("BB72", 0.05),
        ("BB144", 0.07),
        ("BB144", 0.085),
        ("BB288", 0.09),
        ("BB288", 0.1),
        ("B1", 0.105),
        ("B2", 0.09),
        ("A5", 0.07),
        ("A5", 0.08),
        ("A5", 0.09),
        (small_product, 0.04),
    ]
    problems = []
    for first, second in zip(bit_flips, depolarizing, strict=True):
        problems += [Problem.bit_flip(*first), Problem.depolarizing(*second)]
    return problems


def held_out_problems() -> list[Problem]:
    """No network was trained on these codes, and no setting was chosen on them."""
    a, b = [(9, 0), (0, 1), (0, 2)], [(0, 3), (25, 0), (26, 0)]
    bicycle = bivariate_bicycle(30, 6, a, b, name="BB360")
    product = _product(24, 3)
    return [
        Problem.bit_flip(bicycle, 0.06),
        Problem.depolarizing(bicycle, 0.11),
        Problem.bit_flip(product, 0.03),
        Problem.depolarizing(product, 0.06),
    ]
