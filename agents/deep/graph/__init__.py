"""The graph agent: one network that guides the sweeps on any Tanner graph, and its trainers."""
