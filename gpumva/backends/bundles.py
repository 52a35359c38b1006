"""Packs the pairs of a `Pairing` into lanes, as kernels/pairs.cu takes them."""

import numpy as np

from gpumva.backends.base import Pairing


def bundle_tables(pairing: Pairing, groups: int, lanes: int) -> dict[str, np.ndarray]:
    """The kernels' arguments, for `groups` groups of source wavefields."""
    group, source_lane = np.divmod(pairing.wave, lanes)
    order = np.lexsort((source_lane, pairing.panel, group))
    group, source_lane, panel = group[order], source_lane[order], pairing.panel[order]
    bundle_starts = np.r_[0, np.cumsum(-(-np.bincount(group, minlength=groups) // lanes))]
    slot = lanes * bundle_starts[group] + np.arange(len(order)) - np.searchsorted(group, group)
    members = np.full(lanes * bundle_starts[-1], -1)
    members[slot] = order
    bundle, lane = np.divmod(slot, lanes)
    opens = np.r_[True, (np.diff(bundle) != 0) | (np.diff(panel) != 0)]
    run = np.cumsum(opens) - 1
    routes = np.full((opens.sum(), 2, lanes), -1)
    routes[run, 0, source_lane], routes[run, 1, lane] = lane, source_lane
    tables = {
        "bundle_starts": bundle_starts,
        "members": members,
        "run_starts": np.searchsorted(bundle[opens], np.arange(bundle_starts[-1] + 1)),
        "run_panel": panel[opens],
        "routes": routes,
    }
    return {name: table.astype(np.int32) for name, table in tables.items()}
