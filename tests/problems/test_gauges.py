import pytest
import stim

from qldpc_gym import Problem, make_decoder

# A repetition code, and a qubit 3 that is measured in the wrong basis. Its result is in the first
# two detectors, so each of them is random and their parity is not.
GAUGED = stim.Circuit("""
    R 0 1 2 4
    RX 3
    X_ERROR(0.05) 0 1 2 4
    M 0 1 2 4 3
    DETECTOR rec[-5] rec[-4] rec[-1]
    DETECTOR rec[-4] rec[-3] rec[-1]
    DETECTOR rec[-3] rec[-2]
    OBSERVABLE_INCLUDE(0) rec[-5]
""")


@pytest.mark.parametrize("name", ["rl-relay", "bp-osd"])
def test_gauge_detectors_are_decoded_on_request(name):
    with pytest.raises(ValueError, match="allow_gauge_detectors=True"):
        Problem.from_circuit(GAUGED)
    problem = Problem.from_circuit(GAUGED, allow_gauge_detectors=True)
    events, flips = GAUGED.compile_detector_sampler(seed=1).sample(2000, separate_observables=True)
    assert 0.4 < events[:, 0].mean() < 0.6
    wrong = make_decoder(name, problem).predict(events).observables != flips
    assert wrong.sum() < flips.sum() / 3


def test_the_commands_take_a_flag_for_them(cli):
    GAUGED.to_file("g.stim")
    code, _, err = cli("codes --circuit g.stim")
    assert code == 1
    assert "--allow-gauge-detectors" in err
    assert cli("codes --circuit g.stim --allow-gauge-detectors")[0] == 0
    line = "evaluate --allow-gauge-detectors --decoder bp --max-shots 77 --workers 1"
    assert " 77 " in cli(f"{line} --circuit g.stim")[1]
    assert "goes with --circuit" in cli(f"{line} --code BB72 --error-rate 0.1")[2]
