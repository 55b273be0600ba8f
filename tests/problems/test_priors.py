import tracemalloc

import numpy as np
import pytest

from qldpc_gym import Problem, make_decoder
from qldpc_gym.problems.priors import ShotPriors

BINARY, PAULI = Problem.bit_flip("Steane", 0.1), Problem.depolarizing("Steane", 0.1)


def converted(problem, rows):
    return ShotPriors(rows, problem.priors.shape, len(rows)).rows(slice(None))


@pytest.mark.parametrize("dtype", [np.float64, np.float32, np.float16])
def test_each_form_gives_the_priors_written_out(dtype):
    given = np.random.default_rng(0).uniform(0, 0.33, (3, 5, 7)).astype(dtype)
    x, y, z = given.astype(float)
    for problem, rows, expected in [
        (BINARY, given[0], np.dstack([1 - x, x])),
        (PAULI, given[0], np.dstack([1 - x, x / 3, x / 3, x / 3])),
        (PAULI, np.moveaxis(given, 0, -1), np.dstack([1 - (x + y + z), x, z, y])),
    ]:
        for form in (rows, rows.tolist(), np.asfortranarray(expected)):
            assert converted(problem, form).tobytes() == expected.tobytes()
            assert problem.with_priors(form[1]).priors.tobytes() == expected[1].tobytes()
    assert (
        PAULI.with_priors(given[:, 0].T).digest() == Problem.pauli("Steane", *given[:, 0]).digest()
    )


def test_a_copy_with_other_priors_samples_them_and_leaves_the_original():
    BINARY.sample(1)
    other = BINARY.with_priors([0, 1, 0, 0, 0, 0, 1])
    assert other.sample(3).errors.tolist() == [[0, 1, 0, 0, 0, 0, 1]] * 3
    assert (other.error_rate, other.code, BINARY.error_rate) == (None, BINARY.code, 0.1)
    assert BINARY.with_priors(0.2).digest() == Problem.bit_flip("Steane", 0.2).digest()
    with pytest.raises(ValueError, match=r"column 2 is 1\.5"):
        BINARY.with_priors([0, 0, 1.5, 0, 0, 0, 0])


@pytest.mark.parametrize("value", [np.nan, -1e-9, 1.0000001, np.inf])
@pytest.mark.parametrize(("problem", "row"), [(BINARY, (7,)), (PAULI, (7,)), (PAULI, (7, 3))])
def test_a_bad_value_names_its_shot_and_column_before_any_decoding(problem, row, value):
    priors = np.full((20_000, *row), 0.1)
    priors[19_000, 4] = value
    decoder = make_decoder("bp", problem)
    with pytest.raises(ValueError, match=f"shot 19000, column 4 is {value}"):
        decoder.decode_batch(np.zeros((20_000, problem.h.shape[0])), priors=priors)
    assert not decoder._workspaces
    with pytest.raises(ValueError, match="shot 19500, column 4"):
        ShotPriors(priors, problem.priors.shape, 20_000, first=500)


@pytest.mark.parametrize(
    ("problem", "priors", "cause"),
    [
        (BINARY, np.zeros((3, 7)), r"shape \(2, 7\) or \(2, 7, 2\), got \(3, 7\)"),
        (BINARY, np.zeros((7, 2)), "with_priors"),
        (BINARY, np.zeros(7), "with_priors"),
        (BINARY, 0.1, r"got \(\)"),
        (BINARY, [[0.1] * 7, [0.1] * 6], "rectangular"),
        (BINARY, [["0.1"] * 7] * 2, "must be numbers"),
        (BINARY, np.full((2, 7, 2), 0.1), "add up to 1, got 0.2 on shot 0, column 0"),
        (PAULI, np.zeros((2, 14)), r"\(2, 7, 3\)"),
        (PAULI, np.full((2, 7, 3), 0.4), r"px \+ py \+ pz is 1.2 on shot 0, column 0"),
    ],
)
def test_priors_that_fit_no_form_are_refused(problem, priors, cause):
    with pytest.raises(ValueError, match=cause):
        make_decoder("bp", problem).predict(np.zeros((2, problem.h.shape[0])), priors=priors)


def test_checked_priors_must_fit_the_batch():
    priors = ShotPriors(np.zeros((3, 7)), BINARY.priors.shape, 3)
    with pytest.raises(ValueError, match=r"\(3, 7, 2\), not \(2, 7, 2\)"):
        make_decoder("bp", BINARY).decode_batch(np.zeros((2, 3)), priors=priors)


def test_a_memory_map_and_a_broadcast_view_are_not_copied_whole(tmp_path):
    np.save(tmp_path / "p.npy", np.full((2000, 1000, 3), 0.1, np.float32))
    mapped = np.load(tmp_path / "p.npy", mmap_mode="r")
    tracemalloc.start()
    for given in (mapped, np.broadcast_to(mapped[0], (10**9, 1000, 3))):
        assert ShotPriors(given, (1000, 4), len(given)).rows(slice(5, 9)).shape == (4, 1000, 4)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < mapped.nbytes / 10
