"""`QLDPC-Cycle-v0`, in which an agent builds a syndrome cycle."""
