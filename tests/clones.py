"""The ways in which users copy an object."""

import copy
import pickle


def pickled(value):
    return pickle.loads(pickle.dumps(value))


def through_shared_buffers(value, wrap=memoryview):
    buffers = []
    data = pickle.dumps(value, protocol=5, buffer_callback=buffers.append)
    return pickle.loads(data, buffers=[wrap(buffer.raw()) for buffer in buffers])


def through_read_only_buffers(value):
    return through_shared_buffers(value, bytes)


CLONES = [copy.deepcopy, pickled, through_shared_buffers, through_read_only_buffers]
