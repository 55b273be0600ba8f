from samples import memory_circuit, random_table

from qldpc_gym import Problem, evaluate, make_decoder


def test_a_table_for_other_decoders_leaves_rl_relay_as_it_is():
    def tables(problem, decoders):
        results = evaluate(problem, decoders, policy=table, max_shots=0, workers=1)
        return [result.metadata.get("policy") for result in results]

    code = Problem.bit_flip("BB72", 0.05)
    table, default = random_table(code), make_decoder("rl-relay", code).settings.get("policy")
    assert tables(code, ["rl-svns", "rl-relay"]) == [table.digest, default]
    assert tables(code, ["rl-relay", "bp"]) == [table.digest, None]
    circuit = Problem.from_circuit(memory_circuit())
    table = random_table(circuit)
    decoders = ["rl-svns", "rl-relay", ("rl-relay", {"policy": table})]
    assert tables(circuit, decoders) == [table.digest, None, table.digest]
    assert tables(circuit, "rl-relay") == [table.digest]
