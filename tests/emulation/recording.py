"""What stands in for a CUDA graph on the host: NumPy's calls, made again on the very same arrays."""

import dataclasses

import numpy as np

current = []
"""The `Calls` that are being recorded, if any."""


def within(value, kind):
    """Each array of this `kind` that the value holds."""
    if isinstance(value, kind):
        yield value
    elif isinstance(value, list | tuple | dict):
        for each in value.values() if isinstance(value, dict) else value:
            yield from within(each, kind)
    elif dataclasses.is_dataclass(value):
        yield from within(vars(value), kind)


class Calls:
    """They run as they are recorded, for the shapes of their results. `end` undoes that, since a GPU runs nothing."""

    def __init__(self):
        self._calls, self._before = [], []

    def run(self, function, args, options):
        self._before += [(each, each.copy()) for each in within((args, options), np.ndarray) if each.flags.writeable]
        result = _as_arrays(function(*args, **options))
        self._calls.append((function, args, options, result))
        return result

    def end(self):
        while self._before:
            array, values = self._before.pop()
            array[...] = values
        return self

    def launch(self):
        for function, args, options, result in self._calls:
            with np.errstate(all="ignore"):
                again = _as_arrays(function(*args, **options))
            for old, new in zip(within(result, np.ndarray), within(again, np.ndarray), strict=True):
                if not np.may_share_memory(old, new):
                    old[...] = new


def _as_arrays(result):
    return np.asarray(result) if isinstance(result, np.generic) else result


def run(function, args, options):
    with np.errstate(all="ignore"):  # a GPU gives no warnings
        return current[0].run(function, args, options) if current else function(*args, **options)
