"""Fixed tasks on which `qldpc-gym score` sets an agent beside the baselines."""
