"""The pictures of fractals, rules, functions, measures and convergence."""

from typing import Any

import numpy as np
from matplotlib import colors
from matplotlib import pyplot as plt
from matplotlib.collections import LineCollection
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

from fracgen.arguments import check_level, check_size
from fracgen.cells.mesh import Mesh
from fracgen.codegen.errors import InputError
from fracgen.codegen.model.arithmetic import Array
from fracgen.errstate import shielded
from fracgen.integrands.intake import make_integrand
from fracgen.integrands.values import are_values, values_on_level
from fracgen.kernels.kernel import Kernel, Layout
from fracgen.measures import Measure
from fracgen.plot.canvas import Canvas, cells_of_level, fine_cells, make_axes
from fracgen.public.fractal import Fractal
from fracgen.public.rule import Rule
from fracgen.public.spline import Spline

MAX_CELLS = 300_000
_GREY = (0.82, 0.82, 0.82, 1.0)
_BLUE, _RED = "#1f5fa8", "#c23b22"


def _level(kernel: Kernel, level: int | None, cells: int) -> int:
    """The level asked for, or else the last that has at most this many cells."""
    if level is None:
        return max(int(np.log(cells) / np.log(kernel.map_count)), 1)
    level = check_level(level)
    check_size(kernel.map_count**level, MAX_CELLS, "the number of cells to draw")
    return level


@shielded
def cells(fractal: Fractal, *, level: int = 1, ax: Any = None) -> Any:
    """The fractal, with the cells of a level in different colours and the boundary labelled."""
    kernel = fractal._kernel
    level = _level(kernel, level, 0)
    canvas = Canvas(kernel, ax, f"{fractal.name}: cells of level {level}")
    fine, owners = fine_cells(kernel.geometry, level)
    canvas.fill(fine, plt.get_cmap("tab10")(owners % 10))
    if level == 1 and kernel.map_count <= 24:
        centre = fine.shifts.mean(axis=0) + fine.linear.mean(axis=0) @ kernel.geometry.ball[0]
        for index, point in enumerate(kernel.geometry.images(centre[None])[:, 0]):
            canvas.label(point, f"$F_{{{index}}}K$", outside=False)
    if kernel.boundary_size:
        boundary = kernel.tables.vertices[: kernel.boundary_size]
        canvas.dots(boundary, 16, color="black")
        for index, point in enumerate(boundary):
            canvas.label(point, f"$q_{{{index}}}$", outside=True)
    return canvas.ax


@shielded
def rule(rule: Rule, *, ax: Any = None) -> Any:
    """A rule's nodes, with areas in proportion to their weights; negative ones are red."""
    kernel, count = rule._nodes.kernel, rule._nodes.size
    check_size(count, MAX_CELLS, "the number of nodes to draw")
    canvas = Canvas(kernel, ax, f"{kernel.source.name}: {count:,} nodes, {rule._nodes.description}")
    fine = fine_cells(kernel.geometry, 0)[0]
    canvas.fill(fine, np.tile(_GREY, (len(fine), 1)))
    weights = rule.weights.astype(float)
    areas = np.abs(weights) / (np.abs(weights).max() or 1) * min(150, 2500 / count**0.9)
    colours = np.where(weights < 0, _RED, _BLUE)
    outline = 0.4 if count < 500 else 0
    canvas.dots(rule.nodes.astype(float), areas, c=colours, edgecolors="white", linewidths=outline)
    return canvas.ax


@shielded
def function(
    fractal: Fractal, f: Any, *, level: int | None = None, surface: bool = False, ax: Any = None
) -> Any:
    """An integrand, a spline, or values at ``vertices(level)``: in colour, or as a surface."""
    kernel = fractal._kernel
    if level is None and kernel.boundary_size and not isinstance(f, Spline) and are_values(f, -1):
        level = next(m for m in range(64) if kernel.structure.vertices_up_to(m) >= len(f))
    level = _level(kernel, level, 3000 if surface or kernel.dimension != 2 else 30_000)
    title = f if isinstance(f, str) else "spline" if isinstance(f, Spline) else ""
    if kernel.boundary_size:
        given = f.values(level) if isinstance(f, Spline) else f
        corners = Mesh.uniform(kernel.structure, level).corners[-1]
        points = fractal.vertices(level)[corners]
        values = values_on_level(kernel, given, level, "cartesian", None)[corners]
    else:
        points = cells_of_level(kernel.geometry, level).images(kernel.geometry.fixed_points)
        integrand = make_integrand(kernel, f, "cartesian", None)
        inputs = points.reshape(-1, kernel.dimension).T[list(integrand.variables.axes)]
        values = integrand.run(lambda f: f.evaluate(inputs))
        integrand.variables.reject_non_finite(inputs, values)
        values = values.reshape(len(points), -1)
    if values.dtype.kind == "c" or values.shape != points.shape[:2]:
        raise InputError("a picture shows one real function; take re(...), im(...) or abs(...)")
    title = f"{fractal.name}: {title}" if title else fractal.name
    if kernel.dimension == 1 or surface:
        return _graph(points, values, title, ax)
    scale = colors.Normalize(values.min(), values.max())
    return _in_colour(kernel, level, values.mean(axis=1), scale, "viridis", title, ax)


@shielded
def green(rule: Rule, *, level: int | None = None, surface: bool = False, ax: Any = None) -> Any:
    """The function g_E of a rule's nodes E."""
    kernel = rule._nodes.kernel
    level = _level(kernel, level, 3000 if surface or kernel.dimension != 2 else 30_000)
    values = rule._nodes.samples.with_weighting(rule._measure._floats).green_values(level)
    ax = function(Fractal(kernel), values, level=level, surface=surface, ax=ax)
    ax.set_title(f"$g_E$ for {rule._nodes.size:,} nodes", parse_math=True)
    return ax


@shielded
def mass(
    fractal: Fractal,
    *,
    measure: Measure | str | None = None,
    level: int | None = None,
    ax: Any = None,
) -> Any:
    """The mass of each cell of a level, on a logarithmic scale if the masses differ widely."""

    kernel, measure = fractal._kernel, fractal._measure(measure)
    level, weighting = _level(kernel, level, 300), measure._floats
    rows = kernel.descend(Layout(measure=weighting.recurrence), weighting.row[None], level)
    masses = rows @ weighting.recurrence.masses
    top = np.abs(masses).max() or 1.0
    least = max(masses.min(), 1e-6 * top)
    scale: Any = (
        colors.LogNorm(least, top, clip=True) if top > 20 * least else colors.Normalize(0, top)
    )
    if weighting.is_signed:
        scale = colors.SymLogNorm(top / 100, vmin=-top, vmax=top)
    title = f"{fractal.name}: mass of each cell of level {level}\n{measure._description}"
    return _in_colour(
        kernel, level, masses, scale, "RdBu_r" if weighting.is_signed else "viridis", title, ax
    )


@shielded
def convergence(
    fractal: Fractal,
    f: Any,
    *,
    level: int | None = None,
    measure: Measure | str | None = None,
    energy: float | None = None,
    laplacian_norm: float | None = None,
    ax: Any = None,
) -> Any:
    """The error of the rule of each level up to `level`, beside its bounds (Theorem 2.6).

    The error is measured against adaptive integration. If neither norm is given, the bound is
    drawn for unit energy, where it shows only the rate.
    """
    kernel, measure = fractal._kernel, fractal._measure(measure)
    levels = range(_level(kernel, level, 100_000) + 1)
    reference = fractal.integrate(f, measure=measure, rtol=1e-10).value
    errors = [
        np.abs(fractal.integrate(f, level=m, measure=measure).value - reference).max()
        for m in levels
    ]
    bounds: dict[str, dict[str, Any]] = {}
    if energy is not None:
        bounds[r"bound $\delta_0\,\mathcal{E}(f)^{1/2}$"] = {"energy": energy}
    if laplacian_norm is not None:
        bounds[r"bound $\delta_1\,\Vert\Delta f\Vert_1$"] = {"laplacian_norm": laplacian_norm}
    if not bounds and kernel.boundary_size and not measure._floats.is_signed:
        bounds[r"$\delta_0$ (the bound if $\mathcal{E}(f) = 1$)"] = {"energy": 1}
    ax = make_axes(ax, spatial=False)
    for (label, norms), style in zip(bounds.items(), ("--", ":"), strict=False):
        figures = [fractal.rule(level=m, measure=measure).error_bound(**norms) for m in levels]
        ax.plot(levels, figures, style, color=_RED, label=label)
    ax.plot(levels, [error or np.nan for error in errors], "o-", color=_BLUE, label="error")
    ax.set(
        xlabel="level $m$",
        ylabel="absolute error",
        xticks=levels[:: len(levels) // 12 + 1],
        yscale="log",
    )
    ax.set_title(f"{fractal.name}: {f}" if isinstance(f, str) else fractal.name, parse_math=False)
    ax.grid(alpha=0.25)
    ax.legend(frameon=False)
    return ax


def _in_colour(
    kernel: Kernel, level: int, values: Array, scale: Any, colormap: str, title: str, ax: Any
) -> Any:
    canvas, key = Canvas(kernel, ax, title), plt.cm.ScalarMappable(scale, colormap)
    fine, owners = fine_cells(kernel.geometry, level)
    canvas.fill(fine, key.to_rgba(values)[owners])
    flat = kernel.dimension == 1
    canvas.ax.figure.colorbar(key, ax=canvas.ax, shrink=0.7, location="bottom" if flat else "right")
    return canvas.ax


def _graph(points: Array, values: Array, title: str, ax: Any) -> Any:
    """Each cell's corners, lifted to the function's values."""

    dimension = points.shape[2]
    if dimension > 2:
        raise InputError("a surface needs a fractal in the plane; leave out surface for colours")
    ax = make_axes(ax, spatial=dimension == 2)
    lifted = np.concatenate([points, values[..., None]], axis=2)
    if dimension == 1:
        order = points[0, :, 0].argsort()
        ax.add_collection(LineCollection(list(lifted[:, order]), colors=_BLUE, capstyle="round"))
        ax.autoscale_view()
        ax.set_xlabel("$x$")
    else:
        around = points[0] - points[0].mean(axis=0)
        order = np.arctan2(around[:, 1], around[:, 0]).argsort()
        colours = plt.get_cmap("viridis")(colors.Normalize()(values.mean(axis=1)))
        ax.add_collection3d(
            Poly3DCollection(
                lifted[:, order],
                facecolors=colours,
                edgecolors=colours,
                linewidths=0.5,
                rasterized=True,
            )
        )
        ax.auto_scale_xyz(*lifted.reshape(-1, 3).T)
        ax.set(xlabel="$x$", ylabel="$y$")
        ax.set_box_aspect((1, 1, 0.65), zoom=0.92)
        ax.locator_params(nbins=4)
        ax.view_init(elev=32, azim=-65)
    ax.set_title(title, parse_math=False)
    return ax
