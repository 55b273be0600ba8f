"""Train a small graph network to guide the sweeps, and set it beside the fraction rule.

This file stands alone, so copy it and change it. It needs PyTorch, and takes about two minutes:

python scripts/train_graph_agent.py --code BB144 --error-rate 0.05

It is a plain version of `qldpc-gym train graph`, for one code under bit flips. The network guesses
the error, and learns by cross-entropy against the true one, on episodes that it plays itself.
"""

import argparse
from typing import Any

import gymnasium as gym
import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from qldpc_gym import Problem, evaluate, format_results

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--code", default="BB144")
parser.add_argument("--error-rate", type=float, default=0.05)
parser.add_argument("--steps", type=int, default=2000, help="gradient steps")
parser.add_argument("--shots", type=int, default=3000, help="for the comparison")
parser.add_argument("--seed", type=int, default=1)
arguments = parser.parse_args()

FEATURES = "beliefs", "priors", "syndrome", "residual"
FRAMES = 16  # in a batch
HIDDEN = 32  # numbers in the state of a qubit
CHANNELS = 4  # sets of BP messages
ROUNDS = 8  # of messages before each sweep
SWEEPS = 10

# The Tanner graph, as the qubit and the check of each edge.
problem = Problem.bit_flip(arguments.code, arguments.error_rate)
edge_qubits, edge_checks = torch.from_numpy(problem.edge_index)
checks, qubits = problem.h.shape


# Every tensor has the shape (qubits, edges or checks; frames; numbers).
def sum_at_qubits(on_edges: Tensor) -> Tensor:
    return on_edges.new_zeros(qubits, *on_edges.shape[1:]).index_add(0, edge_qubits, on_edges)


def sum_over_check(on_edges: Tensor) -> Tensor:
    """For each edge, the sum over all the edges of its check."""
    sums = on_edges.new_zeros(checks, *on_edges.shape[1:]).index_add(0, edge_checks, on_edges)
    return sums.index_select(0, edge_checks)


def check_replies(messages: Tensor, syndrome: Tensor) -> Tensor:
    """The sum-product rule: what a check tells each of its qubits, from what the others told it."""
    logs = torch.tanh(messages.abs().clamp(1e-4, 14) / 2).log()
    sizes = 2 * torch.atanh((sum_over_check(logs) - logs).exp().clamp(max=1 - 1e-6))
    negative = (messages < 0).float()
    is_odd = (sum_over_check(negative) - negative + syndrome[edge_checks]) % 2
    return (1 - 2 * is_odd) * sizes


class Network(nn.Module):
    """Each qubit has a hidden state. It steers channels of BP, and reads what they find."""

    def __init__(self) -> None:
        super().__init__()
        self.update = nn.Sequential(
            nn.Linear(HIDDEN + 2 * CHANNELS + 3, 48), nn.ReLU(), nn.Linear(48, HIDDEN)
        )
        self.steer = nn.Linear(HIDDEN, CHANNELS)
        self.guess = nn.Linear(HIDDEN + CHANNELS, 1)
        nn.init.zeros_(self.steer.weight)

    def forward(self, observation: Any, state: list[Tensor]) -> tuple[Tensor, list[Tensor]]:
        """For each round, the log-odds that each qubit is flipped. Also the new state."""
        seen, priors, syndrome, residual = (
            torch.tensor(observation[name].T[..., None], dtype=torch.float32) for name in FEATURES
        )
        # Noise lets the network choose between errors that the code's symmetry makes alike.
        inputs = [
            torch.tanh(seen / 4),
            sum_at_qubits(residual[edge_checks]),
            torch.randn_like(seen),
        ]
        hidden, replies = state
        incoming = sum_at_qubits(replies)
        guesses = []
        for _ in range(ROUNDS):
            steered = priors + 4 * self.steer(hidden)
            messages = (steered + incoming).index_select(0, edge_qubits) - replies
            replies = check_replies(messages, syndrome)
            incoming = sum_at_qubits(replies)
            beliefs = steered + incoming
            heard = [hidden, torch.tanh(beliefs / 4), torch.tanh(incoming / 4), *inputs]
            hidden = torch.tanh(hidden + self.update(torch.cat(heard, dim=2)))
            guesses.append(self.guess(torch.cat([hidden, beliefs], dim=2))[..., 0].T)
        return torch.stack(guesses), [hidden.detach().clone(), replies.detach().clone()]


class Agent:
    """What `evaluate` and `score` need to know of an agent is in its attributes."""

    actions = "guides"
    batched = True
    features = FEATURES

    def __init__(self, network: Network) -> None:
        self.network = network

    def reset_rows(self, begins: Any, seeds: Any = None) -> None:
        """The state is kept from sweep to sweep, and is zero when a frame begins."""
        if begins.all():
            hidden = torch.zeros(qubits, len(begins), HIDDEN)
            self.state = [hidden, torch.zeros(len(edge_qubits), len(begins), CHANNELS)]
        for part in self.state:
            part[:, np.flatnonzero(begins)] = 0

    def __call__(self, observation: Any) -> Any:
        with torch.no_grad():
            guesses, self.state = self.network(observation, self.state)
        return torch.tanh(guesses[-1] / 2).numpy()


def nearest_labels(errors: Tensor, guess: Tensor) -> Tensor:
    """Errors that differ by a stabilizer are equally right, so move each toward the guess."""
    for _ in range(3):
        gains, best = (((1 - 2 * errors) * guess) @ stabilizers.T).max(dim=1)
        errors = (errors + stabilizers[best] * (gains > 0)[:, None]) % 2
    return errors


torch.set_num_threads(1)
torch.manual_seed(arguments.seed)
assert problem.code is not None
stabilizers = torch.tensor(problem.code.hx.toarray(), dtype=torch.float32)
agent = Agent(Network())
optimizer = torch.optim.Adam(agent.network.parameters(), lr=0.003)
schedule = torch.optim.lr_scheduler.LinearLR(optimizer, 1, 0, total_iters=arguments.steps)
envs: Any = gym.make_vec(
    "QLDPC-SVNS-v0",
    num_envs=FRAMES,
    problem=problem,
    actions="guides",
    features=FEATURES,
    max_iter=SWEEPS,
    autoreset_mode="SameStep",
)

observations, _ = envs.reset(seed=arguments.seed)
begins = np.ones(FRAMES, bool)
losses = []
for step in range(1, arguments.steps + 1):
    agent.reset_rows(begins)
    guesses, agent.state = agent.network(observations, agent.state)
    labels = nearest_labels(torch.tensor(envs.unwrapped.error).float(), guesses[-1].detach())
    loss = functional.binary_cross_entropy_with_logits(guesses, labels.expand_as(guesses))

    optimizer.zero_grad()
    loss.backward()  # type: ignore[no-untyped-call]
    nn.utils.clip_grad_norm_(agent.network.parameters(), 0.1)
    optimizer.step()
    schedule.step()

    guides = torch.tanh(guesses[-1].detach() / 2).numpy()
    observations, _, terminated, truncated, _ = envs.step(guides)
    begins = terminated | truncated
    losses.append(loss.item())
    if step % 200 == 0:
        print(f"step {step}: loss {np.mean(losses[-200:]):.4f}", flush=True)

# All three decode the same frames, which are not those of the training.
decoders: Any = {
    "learned": (agent, {"max_iter": SWEEPS}),
    "fraction rule": ("rl-svns", {"policy": "fraction", "max_iter": SWEEPS}),
    "rl-relay": "rl-relay",
}
print(format_results(evaluate(problem, decoders, max_shots=arguments.shots, workers=1)))
