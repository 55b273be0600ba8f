"""The Gymnasium environments."""

import gymnasium as gym

for _name, _noise in (("QLDPC-SVNS-v0", "bit-flip"), ("QLDPC-QSVNS-v0", "depolarizing")):
    gym.register(
        _name,
        entry_point="qldpc_gym.envs.svns.single:SVNSEnv",
        vector_entry_point="qldpc_gym.envs.svns.vector:SVNSVectorEnv",
        kwargs={"noise": _noise},
    )

gym.register(
    "QLDPC-Relay-v0",
    entry_point="qldpc_gym.envs.relay.single:RelayEnv",
    vector_entry_point="qldpc_gym.envs.relay.vector:RelayVectorEnv",
)

gym.register(
    "QLDPC-Stop-v0",
    entry_point="qldpc_gym.envs.stop.single:StopEnv",
    vector_entry_point="qldpc_gym.envs.stop.vector:StopVectorEnv",
)

gym.register(
    "QLDPC-Cycle-v0",
    entry_point="qldpc_gym.envs.cycle.single:CycleEnv",
    vector_entry_point="qldpc_gym.envs.cycle.vector:CycleVectorEnv",
)
