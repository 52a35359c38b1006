"""When each tile of cells matters to a shot: once its waves can be there, and while a receiver can still hear of it."""

from itertools import product

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse import csgraph

from gpumva.backends.time_steps import TILE

# By the number of axes: the tiles to which each is linked along an axis, and how much a path of links may be too long.
_LINKS = {2: (2, 1.03), 3: (1, 1.13)}


class Reach:
    """For cells whose waves cross at most `speed` of them in a step. The times are bounds, and are never too late."""

    def __init__(self, speed: np.ndarray) -> None:
        for axis, count in enumerate(speed.shape):
            speed = np.maximum.reduceat(speed, np.arange(0, count, TILE), axis)
        self._shape, (farthest, detour) = speed.shape, _LINKS[speed.ndim]
        numbers, fastest, links = np.arange(speed.size).reshape(speed.shape), speed.ravel().clip(1e-9), []
        for link in product(range(-farthest, farthest + 1), repeat=speed.ndim):
            if np.gcd.reduce(link) == 1:
                start, end = (numbers[_overlap(sign * np.array(link), speed.shape)].ravel() for sign in (1, -1))
                steps = TILE * np.linalg.norm(link) / detour / np.maximum(fastest[start], fastest[end])
                links.append((steps, start.astype(np.int32), end.astype(np.int32)))
        steps, start, end = map(np.concatenate, zip(*links, strict=True))
        self._graph = sparse.csr_array((steps, (start, end)), (speed.size, speed.size))
        self.bytes_held = self._graph.data.nbytes + self._graph.indices.nbytes

    def steps_from(self, index: np.ndarray, aside: int = 0) -> np.ndarray:
        """To each tile from the nearest of some rows of fractional cells, or to anywhere so many cells `aside` along x.

        Each tile takes the least of its neighbours', which allows for its size and for that of a station's patch.
        """
        tiles = np.unique(np.ravel_multi_index(tuple((index // TILE).astype(int).T), self._shape, mode="clip"))
        steps = csgraph.dijkstra(self._graph, indices=tiles, min_only=True).reshape(self._shape)
        return ndimage.minimum_filter(steps, [3] * (steps.ndim - 1) + [3 + 2 * -(-aside // TILE)], mode="nearest")


def _overlap(link: np.ndarray, shape: tuple[int, ...]) -> tuple[slice, ...]:
    """The tiles from which this `link` leads to another."""
    return tuple(slice(max(0, -apart), count - max(0, apart)) for apart, count in zip(link, shape, strict=True))
