from typing import Any, NamedTuple
from qldpc_gym.jit.compile import variant
class Memory(NamedTuple):
    a: int
def remember(memory, graph, frame, node): ...
def draw_strengths(memory, graph, channel, stream): ...
@variant(remember, None)
def _a(memory, graph, frame, node): pass
@variant(draw_strengths, None)
def _b(memory, graph, channel, stream): pass
