"""Draws a solution with binary variables, by looking it up at each point of a fine grid.

Its regions overlap. The part in which one is the cheapest has curved edges, and need not be convex.
"""

from typing import Any

import numpy as np

from mpqp.base.checks import Array
from mpqp.plots.section import Slice
from mpqp.solution import PiecewiseAffine

# Points along each axis: about the pixels of a figure.
_POINTS = 700
# A surface takes every so many of them.
_STRIDE = 5


class Pixels:
    """The cheapest region at each point of a section, or −1."""

    def __init__(self, solution: PiecewiseAffine, section: Slice) -> None:
        self.edges = [np.linspace(low, high, _POINTS + 1) for low, high in section.window]
        self.grid = np.meshgrid(*((edges[1:] + edges[:-1]) / 2 for edges in self.edges))
        self.thetas = section.thetas(np.column_stack([axis.ravel() for axis in self.grid]))
        self.regions = solution.indices(self.thetas).reshape(-1, _POINTS)
        if len(self.edges) == 1:
            self.edges.append(np.array([0.0, 1.0]))

    def places(self) -> dict[int, tuple[Array, float]]:
        """Return each visible region's innermost point, and its depth as a share of the window."""
        from scipy.ndimage import distance_transform_cdt

        inner = np.pad(~self._borders(), [(int(size > 1),) * 2 for size in self.regions.shape])
        depths = distance_transform_cdt(inner)[:, 1:-1]
        order = np.argsort(-(depths[1:-1] if len(depths) > 1 else depths), axis=None, kind="stable")
        shown, firsts = np.unique(self.regions.ravel()[order], return_index=True)
        rows, columns = np.unravel_index(order[firsts], self.regions.shape)
        x, y = ((edges[1:] + edges[:-1]) / 2 for edges in self.edges)
        return {
            int(region): (np.array([x[j], y[i]]), depths[i + (len(y) > 1), j] / len(x))
            for region, i, j in zip(shown, rows, columns, strict=True)
            if region >= 0
        }

    def neighbours(self) -> list[list[int]]:
        """Return the pairs of regions that lie side by side."""
        sides = [(grid[:-1].ravel(), grid[1:].ravel()) for grid in (self.regions, self.regions.T)]
        pairs = np.sort(np.hstack(sides).T)
        return list(
            np.unique(pairs[(pairs[:, 0] >= 0) & (pairs[:, 0] < pairs[:, 1])], axis=0).tolist()
        )

    def fill(self, ax: Any, colours: Array, edge: str) -> None:
        """Give each region its row of `colours`, and outline it."""
        self._image(ax, np.vstack([colours, np.zeros(4)])[self.regions])
        self._outline(ax, edge)

    def curve(self, ax: Any, heights: Array, colour: str) -> None:
        """Draw a function of one parameter, broken between regions, where it may jump."""
        breaks = np.flatnonzero(np.diff(self.regions[0])) + 1
        ax.plot(*(np.insert(line, breaks, np.nan) for line in (self.grid[0], heights)), c=colour)

    def field(self, ax: Any, heights: Array) -> Any:
        """Draw a function of two parameters in colour, or as a surface. Return the artist."""
        heights = heights.reshape(self.regions.shape)
        if ax.name == "3d":
            style = {"cmap": "viridis", "antialiased": False, "linewidth": 0}
            return ax.plot_surface(*self.grid, heights, rstride=_STRIDE, cstride=_STRIDE, **style)
        image = self._image(ax, heights)
        self._outline(ax, "white")
        return image

    def _borders(self) -> Any:
        across, up = (
            np.diff(self.regions, axis=k, prepend=self.regions.take([0], k)) for k in (1, 0)
        )
        return (across != 0) | (up != 0)

    def _outline(self, ax: Any, colour: str) -> None:
        from matplotlib.colors import to_rgba

        self._image(ax, self._borders()[..., None] * np.array(to_rgba(colour)))

    def _image(self, ax: Any, values: Array) -> Any:
        extent = [edges[k] for edges in self.edges for k in (0, -1)]
        return ax.imshow(values, origin="lower", extent=extent, aspect="auto")
