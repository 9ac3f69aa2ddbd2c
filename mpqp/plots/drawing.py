"""Draws the partition, the law, the value function and the adjacency graph."""

from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from mpqp.base.checks import Array
from mpqp.base.errors import InputError
from mpqp.base.names import Key, Keys, position
from mpqp.plots.pixels import Pixels
from mpqp.plots.section import Slice, cut, width
from mpqp.region import Region, not_merged
from mpqp.solution import MergedLaw, PiecewiseAffine, Solution

if TYPE_CHECKING:
    from matplotlib.axes import Axes

KINDS = ("partition", "law", "value", "graph")

Height = Callable[[Region, Array], Array]

# Beyond this many nodes their numbers would hide a graph.
_LABELLED = 40
# The share of the window that a region needs to hold its number.
_LABEL_WIDTH = 0.035
# Beyond this many characters, a title gives the fixed parameters without their names.
_LONGEST_TITLE = 200
# Curves and surfaces are sampled at about this many points across the window.
_SAMPLES = 48
_EDGE = "#30343b"


def plot(
    solution: Solution | MergedLaw,
    kind: str = "partition",
    *,
    variable: Key = 0,
    parameters: Keys | None = None,
    at: Mapping[Any, float] | None = None,
    limits: ArrayLike | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw a solution with Matplotlib, and return the axes.

    With more than two parameters and no `parameters`, `at` or `limits`, the graph is drawn whole
    and without the partition. On a slice it has the links between the regions shown, including
    those that meet only outside the slice. With binary variables, each region is drawn only where
    it is the cheapest, and a slice's graph links the regions that meet in the picture.

    Args:
        solution: What `solve` returned. Of a merged law, the partition and the law can be drawn.
        kind: "partition" for the regions, "law" for one variable of the optimum, "value" for the
            optimal cost, or "graph" for which regions share a piece of a facet.
        variable: The variable of a law, by name or index.
        parameters: The one or two that are shown, by name or index. The default is the first two
            that vary and are not in `at`.
        at: Values of the others. What is left out is zero, or a central value if zero meets no
            region. The title states them.
        limits: (low, high) for each parameter shown. The default takes in all but remote vertices.
        ax: Where to draw, instead of a new figure. On 3-D axes a law or value is a surface.
    """
    if not isinstance(solution, PiecewiseAffine):
        raise InputError(f"solution must be a Solution, not {type(solution).__name__}")
    if kind not in KINDS:
        raise InputError(f"kind must be one of {', '.join(KINDS)}, not {kind!r}")
    if not len(solution):
        raise InputError(f"the solution has no regions to plot ({solution.status})")
    problem, names = solution.problem, solution.problem.variable_names
    if isinstance(solution, MergedLaw):
        names = solution.variables
        if kind in ("value", "graph"):
            raise not_merged(f"plot of the kind '{kind}'")
    row = position("variable", variable, names)
    whole = problem.n_parameters > 2 and parameters is None and at is None and limits is None
    section = None if kind == "graph" and whole else cut(solution, parameters, at, limits)
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    if ax.name == "3d" and (kind not in ("law", "value") or not section or len(section.shown) < 2):
        raise InputError("only a law or a value over two parameters can be drawn in 3-D")

    shown = 0 if section is None else len(section.pieces)
    if section is None:
        _free_graph(ax, solution)
    elif problem.binary:
        shown = _cheapest(ax, solution, Pixels(solution, section), kind, row)
    elif kind == "partition":
        _partition(ax, section)
    elif kind == "graph":
        _outlines(ax, section, "#eef1f5", "#b4bac4")
        places = {r.index: shape.mean(axis=0) for r, shape in _shapes(section).items()}
        _graph(ax, solution.graph().subgraph(places).edges, places)
    else:
        draw = _curve if len(section.shown) == 1 else _field
        if kind == "law":
            name = _text(names[row])
            draw(ax, section, lambda r, t: t @ r.gain[row] + r.offset[row], name)
        else:
            draw(ax, section, lambda r, t: problem.cost(t @ r.gain.T + r.offset, t), "optimal cost")
    _annotate(ax, solution, section, shown)
    return ax


def _cheapest(ax: Any, solution: Solution | MergedLaw, pixels: Pixels, kind: str, row: int) -> int:
    """Draw any kind of plot of regions that overlap, and return how many of them it shows."""
    problem, places, flat = solution.problem, pixels.places(), len(pixels.grid) == 1
    colours = _colours(range(len(solution)))
    if not places:
        raise InputError("no region is the cheapest in this view, as far as is known")
    if kind == "graph":
        pixels.fill(ax, np.full(colours.shape, [0.93, 0.95, 0.96, 1]), "#b4bac4")
        _graph(ax, pixels.neighbours(), {index: place for index, (place, _) in places.items()})
    elif kind == "partition":
        pixels.fill(ax, colours, _EDGE)
        for index, (place, depth) in places.items():
            if depth > _LABEL_WIDTH / 2:
                ax.text(*place, str(index), ha="center", va="center", fontsize="x-small")
    else:
        x = solution.evaluate(pixels.thetas)
        heights = x[:, row] if kind == "law" else problem.cost(x, pixels.thetas)
        label = _text(problem.variable_names[row]) if kind == "law" else "optimal cost"
        if flat:
            pixels.curve(ax, heights, _EDGE)
            ax.set_ylabel(label)
        elif ax.name == "3d":
            pixels.field(ax, heights)
            ax.set_zlabel(label)
        else:
            ax.figure.colorbar(pixels.field(ax, heights), ax=ax, label=label)
    if flat and kind in ("graph", "partition"):
        ax.set_yticks([])
    return len(places)


def _text(name: str) -> str:
    """Keep Matplotlib from reading a name as a formula."""
    return name.replace("$", r"\$")


def _annotate(ax: "Axes", solution: PiecewiseAffine, section: Slice | None, count: int) -> None:
    names, total = solution.problem.parameter_names, len(solution)
    title = f"{total:,} region" + "s" * (total > 1)
    if section is not None:
        for axis, k, limits in zip("xy", section.shown, section.window, strict=False):
            ax.set(**{f"{axis}label": _text(names[k]), f"{axis}lim": tuple(limits)})
        if count < total:
            title = f"{count:,} of {title}"
        hidden = [k for k in range(len(names)) if k not in section.shown]
        values = ", ".join(f"{names[k]} = {section.anchor[k]:.4g}" for k in hidden)
        if len(values) > _LONGEST_TITLE:
            shown = (f"{x:.3g}" if k in hidden else "·" for k, x in enumerate(section.anchor))
            values = f"θ = ({', '.join(shown)})"
        title += f" at {values}" * bool(hidden)
    if not solution.complete:
        title += f" (incomplete: {solution.status})"
    ax.set_title(_text(title), fontsize="medium", wrap=True)


def _shapes(section: Slice) -> dict[Region, Array]:
    """Return polygons, which for one parameter are bars of height one."""
    if len(section.shown) == 2:
        return section.pieces
    return {
        region: np.column_stack([ends[[0, -1, -1, 0], 0], [0, 0, 1, 1]])
        for region, ends in section.pieces.items()
    }


def _colours(indices: Iterable[int]) -> Any:
    from matplotlib import colormaps

    return colormaps["Set3"]([index % 12 for index in indices])


def _line_width(regions: int) -> float:
    return float(np.clip(6 / np.sqrt(regions), 0.1, 0.7))


def _outlines(ax: "Axes", section: Slice, faces: Any, edges: str) -> None:
    from matplotlib.collections import PolyCollection

    shapes = list(_shapes(section).values())
    line = _line_width(len(shapes))
    ax.add_collection(PolyCollection(shapes, facecolors=faces, edgecolors=edges, linewidths=line))
    if len(section.shown) == 1:
        ax.set(ylim=(0, 1), yticks=[])


def _partition(ax: "Axes", section: Slice) -> None:
    _outlines(ax, section, _colours(region.index for region in section.pieces), _EDGE)
    for region, shape in _shapes(section).items():
        if width(section.pieces[region], section.window) > _LABEL_WIDTH:
            x, y = shape.mean(axis=0)
            ax.text(x, y, str(region.index), ha="center", va="center", fontsize="x-small")


def _curve(ax: "Axes", section: Slice, height: Height, label: str) -> None:
    colours = _colours(region.index for region in section.pieces)
    for (region, ends), colour in zip(section.pieces.items(), colours, strict=True):
        points = np.linspace(ends[0], ends[-1], _SAMPLES)
        ax.axvspan(ends[0, 0], ends[-1, 0], color=colour, alpha=0.45, linewidth=0)
        ax.plot(points[:, 0], height(region, section.thetas(points)), color=_EDGE)
    ax.set_ylabel(label)


def _field(ax: Any, section: Slice, height: Height, label: str) -> None:
    """Draw a function of two parameters in colour, as a surface if the axes are 3-D."""
    meshes = [_mesh(corners, section.window) for corners in section.pieces.values()]
    firsts = np.cumsum([0] + [len(points) for points, _, _ in meshes])
    triangles = np.vstack([mesh[1] + first for mesh, first in zip(meshes, firsts, strict=False)])
    x, y = np.vstack([points for points, _, _ in meshes]).T
    z = np.concatenate(
        [height(r, section.thetas(m[0])) for r, m in zip(section.pieces, meshes, strict=True)]
    )
    if ax.name != "3d":
        shading = ax.tripcolor(x, y, triangles, z, shading="gouraud", rasterized=True)
        ax.figure.colorbar(shading, ax=ax, label=label)
        _outlines(ax, section, "none", "white")
        return
    ax.plot_trisurf(x, y, z, triangles=triangles, cmap="viridis", antialiased=False, linewidth=0)
    line = _line_width(len(meshes))
    for (_, _, rim), first in zip(meshes, firsts, strict=False):
        ax.plot(x[first + rim], y[first + rim], z[first + rim], "w", linewidth=line, zorder=3)
    ax.set_zlabel(label)
    ax.set_box_aspect(None, zoom=0.88)


def _mesh(corners: Array, window: Array) -> tuple[Array, Any, Any]:
    """Return points in rings about a polygon's middle, triangles on them, and the closed rim."""
    middle, following = corners.mean(axis=0), np.roll(corners, -1, axis=0)

    def steps(spans: Array) -> Any:
        return np.ceil(_SAMPLES * np.abs(spans / np.diff(window).T).max(axis=1)).astype(int)

    sides = zip(corners, following, np.maximum(steps(following - corners), 1), strict=True)
    rim = np.vstack([np.linspace(start, end, count, endpoint=False) for start, end, count in sides])
    rings = np.linspace(1, 0, 1 + steps(corners - middle).max())
    points = (middle + rings[:, None, None] * (rim - middle)).reshape(-1, 2)
    index = np.arange(len(points)).reshape(len(rings), len(rim))
    turned = np.roll(index, -1, axis=1)
    outer = np.stack([index[:-1], turned[:-1], turned[1:]], axis=-1)
    inner = np.stack([index[:-2], turned[1:-1], index[1:-1]], axis=-1)
    return points, np.vstack([outer.reshape(-1, 3), inner.reshape(-1, 3)]), np.append(index[0], 0)


def _graph(ax: "Axes", edges: Iterable[Any], places: dict[int, Array]) -> None:
    from matplotlib.collections import LineCollection

    links = [[places[i], places[j]] for i, j in edges]
    ax.add_collection(
        LineCollection(links, colors=_EDGE, linewidths=1.5 * _line_width(len(places)))
    )
    labelled = len(places) <= _LABELLED
    x, y = np.array(list(places.values())).T
    ax.scatter(x, y, s=130 if labelled else np.clip(2000 / len(x), 1, 20), c="#2b6cb0", zorder=3)
    for index, (across, up) in places.items() if labelled else ():
        ax.text(across, up, str(index), ha="center", va="center", color="w", fontsize="x-small")


def _free_graph(ax: "Axes", solution: Solution | MergedLaw) -> None:
    """Lay the whole graph out by its links, or if it is large by its regions' principal axes."""
    import networkx

    graph = solution.graph()
    if len(solution) <= 8 * _LABELLED:
        # Binary variables can leave parts without a link, which would drift far from the rest.
        tied = graph.copy()
        networkx.add_star(tied, [min(part) for part in networkx.connected_components(graph)])
        places = networkx.spring_layout(tied, seed=0, iterations=200)
    else:
        centers = solution.partition.centers / solution.frame.scale
        spread = np.linalg.svd(centers - centers.mean(axis=0), full_matrices=False)[0]
        places = dict(enumerate(spread[:, :2]))
    _graph(ax, graph.edges, places)
    ax.set_axis_off()
