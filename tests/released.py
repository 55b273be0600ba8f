"""How each release wrote its archive in fixtures/pickles. Never write one again.

An archive maps a name to the pickle of an object, and to what the release got from `outcome`.
"""

import lzma
import pickle
import sys

import gymnasium as gym
import numpy as np
from holder import Holder


def play(env, steps):
    """The local states and rewards of the next steps, through any resets."""
    seen, count = [], getattr(env, "num_envs", 0)
    for step in range(steps):
        observation, reward, *ends, _ = env.step(np.full(count, step % 7) if count else step % 7)
        seen.append((observation["local_state"].tolist(), np.asarray(reward).tolist()))
        if not count and any(ends):
            env.reset()
    return seen


def outcome(name, value):
    """What must not change. The answers of the search may."""
    kind = name.partition(" ")[0]
    if kind == "decoder":
        syndromes = value.problem.sample(12, seed=1).syndromes
        return dict(value.settings), [part.tolist() for part in value.decode_detailed(syndromes)]
    if kind == "env":
        return play(value, 60)
    if kind == "spec":
        made = gym.make(gym.envs.registration.EnvSpec.from_json(value))
        many = gym.make_vec(gym.envs.registration.EnvSpec.from_json(value), 2)
        return type(made.unwrapped).__name__, type(many).__name__
    if kind == "problem":
        return value.digest(), value.fingerprint, value.sample(4, seed=1).errors.tolist()
    if kind == "code":
        return value.name, value.hx.toarray().tolist(), value.lz.toarray().tolist()
    if kind == "policy":
        return getattr(value, "digest", None) or value.fingerprint
    if kind == "learner":
        return value.learn(20, progress=False).table.digest
    if kind == "result":
        return value.strong_id, value.shots, value.error_rate, value.interval()
    if kind == "rows":
        return [part.tolist() for part in value]
    return None


def objects(release):
    import agents
    import qldpc_gym as q

    later = release != "09328b0"
    steane, toric = q.Problem.bit_flip("Steane", 0.1), q.Problem.bit_flip("toric4", 0.1)
    table = q.QTable(np.random.default_rng(0).normal(size=(4, toric.n)), toric)
    yield "code", q.get_code("Steane")
    yield "problem flips", steane
    yield "problem pauli", q.Problem.depolarizing("Steane", 0.1)
    yield "policy table", table
    yield "rows frames", steane.sample(2, seed=1)
    yield "rows decoded", q.make_decoder("bp", steane).decode_detailed([[0, 1, 1]])
    yield "result", q.evaluate(steane, "bp", max_shots=64, seed=1, workers=1, progress=False)[0]
    for name in ("bp", "svns", "bp-osd"):
        yield f"decoder {name}", q.make_decoder(name, toric)
    yield "decoder rl-svns", q.make_decoder("rl-svns", toric, policy=table)
    yield "decoder agent", q.make_decoder(agents.MostUnsatisfied(), toric, max_iter=3)
    yield "relay table", q.make_decoder("rl-relay", toric, policy=table, effort=0.5, seed=3)
    options = {"code": "Steane", "error_rate": [0.2, 0.3], "max_iter": 2}
    for name, env in (
        ("single", gym.make("QLDPC-SVNS-v0", **options)),
        ("vector", gym.make_vec("QLDPC-SVNS-v0", 2, **options)),
    ):
        env.reset(seed=1)
        play(env, 2)
        yield f"env {name}", env
    yield "spec svns", gym.make("QLDPC-SVNS-v0", code="Steane").spec.to_json()
    learner = agents.TabularQLearner(gym.make("QLDPC-SVNS-v0", **options), seed=1)
    yield "learner", learner.learn(20, progress=False)
    if not later:
        return
    legs = q.LegPolicy(q.LegPolicy.random().output * 0.9)
    circuit = q.Problem.from_circuit(q.memory_circuit("Steane", 0.01, 2))
    yield "problem circuit", circuit
    yield "policy legs", legs
    yield "relay default", q.make_decoder("rl-relay", toric)
    yield "relay circuit", q.make_decoder("rl-relay", circuit, leg_policy="random")
    yield "relay legs", q.make_decoder("rl-relay", toric, leg_policy=legs, policy="counting")
    for name in ("Relay", "Stop") if release == "e97106f" else ("Relay",):
        env = gym.make(f"QLDPC-{name}-v0", code="toric4", error_rate=[0.1, 0.12])
        yield f"spec {name}", env.spec.to_json()
        yield f"search {name} new", env
        for start, options in (("drawn", {}), ("given", {"syndrome": given_syndrome(toric)})):
            env.reset(seed=1, options=options)
            env.step(1 if name == "Stop" else np.zeros(env.action_space.shape))
            yield f"search {name} {start}", env
        many = gym.make_vec(f"QLDPC-{name}-v0", 2, code="toric4", error_rate=0.1)
        many.reset(seed=1)
        yield f"search {name} vector", many
    if release == "e97106f":
        stop = q.StopPolicy([(np.ones((27, 1)), [-1.0])])
        yield "policy stop", stop
        yield "relay stop", q.make_decoder("rl-relay", toric, stop_policy=stop)


def given_syndrome(problem):
    return problem.syndrome(np.isin(np.arange(problem.n), [0, 1, 9, 20, 27]))


def ids():
    """Those of the results of some decoders and agents."""
    import agents
    import qldpc_gym as q

    problem = q.Problem.bit_flip("Steane", 0.1)
    circuit = q.Problem.from_circuit(q.memory_circuit("Steane", 0.01, 2))
    holder = Holder(circuit, q.make_decoder("bp", problem), q.SVNSEnv, q.learn_priors)
    decoders = {name: name for name in ("bp", "svns", "rl-svns")}
    decoders |= {"most": agents.MostUnsatisfied(), "news": agents.NewsFirst(), "holder": holder}
    results = q.evaluate(problem, decoders, max_shots=4, seed=1, workers=1, progress=False)
    return {result.decoder: result.strong_id for result in results}


def main(release):
    archive = {}
    for name, value in objects(release):
        stored = pickle.dumps(value)
        archive[name] = stored, outcome(name, pickle.loads(stored))
    if release == "e97106f":
        archive["ids"] = pickle.dumps(None), ids()
    with lzma.open(f"{release}.xz", "xb") as file:
        pickle.dump(archive, file)


if __name__ == "__main__":
    import released

    released.main(sys.argv[1])
