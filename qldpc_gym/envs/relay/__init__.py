"""`QLDPC-Relay-v0`: a step is one leg of `rl-relay`."""
