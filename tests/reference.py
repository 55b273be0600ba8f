"""The paper's equations, written out plainly in LLRs. Shares no code with the kernels."""

import math

import numpy as np

PAULIS = "IXYZ"
# The paper's component bits: e^X is what hx sees, and e^Z what hz sees.
BITS = {"I": (0, 0), "X": (0, 1), "Y": (1, 1), "Z": (1, 0)}


class Stream:
    """The messages on one Tanner graph."""

    def __init__(self, h, syndrome, prior_llrs, max_llr):
        self.h, self.syndrome, self.max_llr = h.toarray().astype(int), syndrome, max_llr
        self.checks = [np.flatnonzero(column) for column in self.h.T]
        self.nodes = [np.flatnonzero(row) for row in self.h]
        self.message = {
            (i, j): self.clip(prior_llrs[i]) for i, checks in enumerate(self.checks) for j in checks
        }

    def clip(self, llr):
        return max(-self.max_llr, min(self.max_llr, llr))

    def incoming(self, i):
        """Equation (1), clipped."""
        messages = {}
        for j in self.checks[i]:
            others = [math.tanh(self.message[k, j] / 2) for k in self.nodes[j] if k != i]
            t = (-1) ** int(self.syndrome[j]) * math.prod(others)
            messages[j] = self.clip(2 * math.atanh(t) if abs(t) < 1 else t * math.inf)
        return messages

    def residual(self, decisions):
        return (self.syndrome + self.h @ decisions) % 2

    def states(self, decisions):
        residual = self.residual(decisions)
        return np.array([sum(int(residual[j]) << t for t, j in enumerate(c)) for c in self.checks])


class Binary:
    """Section II-D."""

    def __init__(self, problem, syndrome, max_llr=25):
        self.n = problem.n
        self.prior = np.log(problem.priors[:, 0] / problem.priors[:, 1])
        self.stream = Stream(problem.h, syndrome, self.prior, max_llr)
        self.beliefs = self.prior.copy()

    def incoming(self, i):
        return self.stream.incoming(i)

    def update(self, i, incoming=None):
        incoming = self.incoming(i) if incoming is None else incoming
        self.beliefs[i] = self.prior[i] + sum(incoming.values())
        for j, message in incoming.items():
            self.stream.message[i, j] = self.stream.clip(self.beliefs[i] - message)

    def reliability(self, i):
        return abs(self.beliefs[i])

    def fix(self, i):
        self.prior[i] = math.copysign(self.stream.max_llr, self.beliefs[i])

    def correction(self):
        return (self.beliefs < 0).astype(int)

    def residual(self):
        return self.stream.residual(self.correction())

    def states(self):
        return self.stream.states(self.correction())

    def degree(self, i):
        return len(self.stream.checks[i])


class Quaternary:
    """Section V, with a prior of its own for each qubit."""

    def __init__(self, problem, syndrome, max_llr=25):
        code, self.n = problem.code, problem.n
        self.pi = [dict(zip("IXZY", row, strict=True)) for row in problem.priors]
        ones = np.array([[pi["Y"] + pi["Z"], pi["X"] + pi["Y"]] for pi in self.pi])
        self.marginal = np.stack([1 - ones, ones], axis=2)
        self.mu = np.log((1 - ones) / ones)
        split = code.hx.shape[0]
        self.streams = [
            Stream(code.hx, syndrome[:split], self.mu[:, 0], max_llr),
            Stream(code.hz, syndrome[split:], self.mu[:, 1], max_llr),
        ]
        self.scores = [self.score(i, *self.mu[i]) for i in range(self.n)]

    def score(self, i, llr_x, llr_z):
        """kappa times Phi."""
        scores = {}
        for q, (e_x, e_z) in BITS.items():
            kappa = self.pi[i][q] / (self.marginal[i, 0, e_x] * self.marginal[i, 1, e_z])
            scores[q] = kappa * math.exp((1 - 2 * e_z) * llr_z / 2 + (1 - 2 * e_x) * llr_x / 2)
        return scores

    def incoming(self, i):
        return [stream.incoming(i) for stream in self.streams]

    def update(self, i, incoming=None):
        from_x, from_z = self.incoming(i) if incoming is None else incoming
        llr_x, llr_z = self.mu[i] + [sum(from_x.values()), sum(from_z.values())]
        on_x, on_z = self.streams
        for j, message in from_x.items():
            b = self.score(i, llr_x - message, llr_z)
            on_x.message[i, j] = on_x.clip(math.log((b["I"] + b["X"]) / (b["Y"] + b["Z"])))
        for j, message in from_z.items():
            b = self.score(i, llr_x, llr_z - message)
            on_z.message[i, j] = on_z.clip(math.log((b["I"] + b["Z"]) / (b["X"] + b["Y"])))
        self.scores[i] = self.score(i, llr_x, llr_z)

    def reliability(self, i):
        *others, best = sorted(self.scores[i].values())
        return best / sum(others)

    def fix(self, i):
        best = max(PAULIS, key=self.scores[i].get)
        self.pi[i] = {q: 1 if q == best else math.exp(-self.streams[0].max_llr) for q in PAULIS}

    @property
    def beliefs(self):
        x = [math.log((b["I"] + b["Z"]) / (b["X"] + b["Y"])) for b in self.scores]
        z = [math.log((b["I"] + b["X"]) / (b["Z"] + b["Y"])) for b in self.scores]
        return np.array(x + z)

    def components(self):
        return np.array([BITS[max(PAULIS, key=b.get)] for b in self.scores]).T

    def correction(self):
        e_x, e_z = self.components()
        return np.concatenate([e_z, e_x])

    def residual(self):
        pairs = zip(self.streams, self.components(), strict=True)
        return np.concatenate([stream.residual(bits) for stream, bits in pairs])

    def states(self):
        widest = max(len(checks) for stream in self.streams for checks in stream.checks)
        pairs = zip(self.streams, self.components(), strict=True)
        sigma_x, sigma_z = (stream.states(bits) for stream, bits in pairs)
        return sigma_x + 2**widest * sigma_z

    def degree(self, i):
        return sum(len(stream.checks[i]) for stream in self.streams)


def plain_bp(problem, syndrome, max_llr=25):
    return (Binary if problem.sides == 1 else Quaternary)(problem, syndrome, max_llr)


def plain_decode(problem, syndrome, max_iter, choose=None, decimate=False):
    """(correction, converged, iterations, rounds, updates). With no `choose`, it floods.

    `choose(bp, remaining)` names the next node of a serial schedule.
    """
    bp = plain_bp(problem, syndrome)
    active = [i for i in range(problem.n) if bp.degree(i)]
    free, iterations, rounds, updates = list(active), 0, 1, 0
    while bp.residual().any():
        if iterations == rounds * max_iter:
            if not decimate or len(free) <= 1:
                break
            surest = max(free, key=bp.reliability)
            bp.fix(surest)
            free.remove(surest)
            rounds += 1
        iterations += 1
        if choose is None:
            for i, incoming in [(i, bp.incoming(i)) for i in active]:
                bp.update(i, incoming)
            updates += len(active)
            continue
        remaining = list(active)
        while remaining and bp.residual().any():
            node = choose(bp, remaining)
            remaining.remove(node)
            bp.update(node)
            updates += 1
    return bp.correction().tolist(), not bp.residual().any(), iterations, rounds, updates
