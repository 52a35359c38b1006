"""What differs between stations along a line and stations over an area. Places are rows (n, ndim) of x and any y."""

import numpy as np
import scipy  # which loads a submodule when it is first used

SAME_PLACE = 2  # decimals of a metre to which two positions count as one


def typical_spacing(positions: np.ndarray, groups: np.ndarray | None = None) -> float | None:
    """The median gap between neighbouring distinct positions of one group; None if there is no gap."""
    groups = np.zeros(len(positions)) if groups is None else groups
    order = np.lexsort((positions, groups))
    gaps = np.diff(positions[order])[np.diff(groups[order]) == 0]
    gaps = gaps[gaps > 10.0**-SAME_PLACE]
    return float(np.median(gaps)) if gaps.size else None


def as_numbers(places: np.ndarray) -> np.ndarray:
    """One number for each place: its x, or x + iy."""
    return places[:, 0] + sum(1j * y for y in places.T[1:])


class AlongLine:
    """The stations of a 2D line."""

    shares_traces = False  # whether each rank holds only a run of the traces
    shots_at_once = 64  # that are modelled together
    words = "along {:.0f} m of line"  # for the length along each axis, and the angle of x on the map

    def offsets(self, vectors: np.ndarray) -> np.ndarray:
        return vectors

    def spacing(self, places: np.ndarray) -> float | None:
        """The median gap between neighbouring places; None if there is only one."""
        return typical_spacing(places[:, 0])

    def positions(self, places: np.ndarray) -> np.ndarray:
        """The places as operators take them."""
        return places[:, 0]

    def order(self, sources: np.ndarray, receivers: np.ndarray, shot: np.ndarray) -> np.ndarray:
        """That of the traces of a sorted survey."""
        return np.lexsort((receivers[:, 0], sources[:, 0]))

    def cdp_numbers(self, sources: np.ndarray, receivers: np.ndarray, shot: np.ndarray) -> np.ndarray:
        """From 1, in bins of half of the receivers' spacing."""
        twice = (sources + receivers)[:, 0]
        return np.rint((twice - twice.min()) / (typical_spacing(receivers[:, 0], shot) or 1)).astype(int) + 1


class OverArea:
    """The stations of a 3D survey."""

    shares_traces = True
    shots_at_once = 16
    words = "in 3D, over {:.0f} by {:.0f} m with x at {angle:.1f}°"

    def offsets(self, vectors: np.ndarray) -> np.ndarray:
        return np.abs(vectors)

    def spacing(self, places: np.ndarray) -> float | None:
        """The median distance from a place to the nearest other; None if there is only one."""
        return float(np.median(scipy.spatial.KDTree(places).query(places, 2)[0][:, 1])) if len(places) > 1 else None

    def positions(self, places: np.ndarray) -> np.ndarray:
        return places

    def order(self, sources: np.ndarray, receivers: np.ndarray, shot: np.ndarray) -> np.ndarray:
        return np.lexsort((*receivers.T[::-1].round(SAME_PLACE), shot))

    def cdp_numbers(self, sources: np.ndarray, receivers: np.ndarray, shot: np.ndarray) -> np.ndarray:
        """Zeros, since its midpoints are not binned."""
        return np.zeros(len(shot), int)


def station_pattern(ndim: int) -> AlongLine | OverArea:
    """The pattern of stations that have so many coordinates."""
    return OverArea() if ndim > 1 else AlongLine()
