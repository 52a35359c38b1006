"""Traces on their way between ranks. All must make the same calls. Samples that are not shared pass as they are."""

import numpy as np

from gpumva.runtime.ranks import Communicator, overlap, run_of
from gpumva.runtime.shared_traces import Samples, SharedTraces, TraceRun
from gpumva.runtime.storage import all_alike, allocate, allocate_like, blocks, fetch, holders, release, round_size


def shared_out(samples: Samples, ranks: Communicator) -> Samples:
    """Of `samples` that every rank has, the run that each is to work on."""
    if ranks.size == 1 or holders(samples) or all_alike(samples):
        return samples
    return SharedTraces(samples[run_of(len(samples), ranks.rank, ranks.size)], len(samples), ranks)


def whole(samples: Samples) -> np.ndarray:
    """The reverse of `shared_out`."""
    ranks = holders(samples)
    return fetch(samples, [np.arange(len(samples))] * ranks.size, allocate(*samples.shape)) if ranks else samples


def borrowed(samples: Samples, run: slice) -> Samples:
    """What serves this rank for the `samples` within a `run` of the traces, whoever holds them."""
    if not (ranks := holders(samples)):
        return samples
    wanted = [np.arange(each.start, each.stop) for each in ranks.gathered(run)]
    return TraceRun(fetch(samples, wanted, blank_run(samples, run).values), run.start)


def blank_run(samples: Samples, run: slice) -> Samples:
    """Zeros that serve as `borrowed` ones do."""
    if not holders(samples):
        return allocate(*samples.shape)
    return TraceRun(allocate(run.stop - run.start, samples.shape[1]), run.start)


def summed(terms: Samples, samples: Samples, ranks: Communicator) -> Samples:
    """The sum of the `terms` that each rank has put into a `blank_run` of the `samples`, held as those are."""
    if not holders(samples):
        for block in blocks(terms) if ranks.size > 1 else ():
            terms[block] = ranks.total(terms[block])
        return terms
    total, runs = allocate_like(samples), ranks.gathered(terms.run)
    held, size = [total.held_by(rank) for rank in range(ranks.size)], round_size(samples)
    for first in range(0, -(-len(samples) // ranks.size), size):
        now = [slice(run.start + first, min(run.start + first + size, run.stop)) for run in held]
        ours = [terms.values[overlap(terms.run, run)[0]] for run in now]
        for source, values in ranks.exchanged(ours.__getitem__):
            total.values[first:][overlap(now[ranks.rank], runs[source])[0]] += values
        release(total, terms)
    return total
