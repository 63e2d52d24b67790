"""A program written against the release. Every later release must run it unchanged.

It uses each public name, argument and flag once. Add to it at each release; never edit it.
"""

import contextlib
import io
import json
import math
import pickle
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import sympy
from distributed import LocalCluster
from matplotlib import pyplot as plt

import fracgen
from fracgen.cli.main import main


def close(found, true, rtol=1e-9):
    np.testing.assert_allclose(np.array(found, dtype=complex), true, rtol=rtol, atol=1e-14)


def fractals():
    assert isinstance(fracgen.__version__, str)
    assert issubclass(fracgen.FracgenWarning, UserWarning)
    try:
        fracgen.load(name="no such fractal")
    except fracgen.FracgenError as error:
        refusal = error
    assert isinstance(refusal, ValueError)
    line = fracgen.define(
        maps=[{"ratio": "1/2", "fixed_point": [0]}, {"matrix": [["1/2"]], "shift": ["1/2"]}],
        boundary=[[0], [1]],
        measure=["1/4", "3/4"],
        resistances=["1/2", "1/2"],
        conductances=[[0, 1], [1, 0]],
        name="line",
    )
    assert isinstance(line, fracgen.Fractal)
    assert (line.name, line.dim, line.vertices(level=1).shape) == ("line", 1, (3, 1))
    assert pickle.loads(pickle.dumps(line)).integrate("x", exact=True).value == sympy.S(3) / 4
    tables = fracgen.load("sg").tables
    assert tables.exact
    close([tables.weights, tables.resistances], [[1 / 3] * 3, [0.6] * 3])
    close(tables.green_stencil, 1 / 15)
    names = "conductances gluing interior_energy interior_green gram biharmonic energy_integrals"
    matrices = [*tables.extension_matrices, *tables.energy_matrices]
    assert {m.shape for m in [*matrices, *(getattr(tables, n) for n in names.split())]} == {(3, 3)}


def integrals():
    sg = fracgen.load("sg")
    measures = [sg.self_similar_measure(weights=["1/2", "1/4", "1/4"]), sg.self_similar_measure()]
    measures += [sg.energy_measure([1, 0, 0]), sg.energy_measure([1, 0, 0], [0, 1, 0])]
    measures += [sg.kusuoka_measure(), sg.kusuoka_measure().normalized()]
    assert isinstance(measures[0], fracgen.Measure)
    close([measure.mass for measure in measures], [1, 1, 2, -1, 6, 1])
    with ThreadPoolExecutor(2) as pool:
        options = {"params": {"k": 2}, "workers": 2, "executor": pool, "progress": True}
        result = sg.integrate(
            f="k*x^2", measure=measures[1], rtol=1e-10, atol=0, max_nfev=10**6, **options
        )
        close(sg.rule(level=1).integrate(f="k*x", coordinates="cartesian", **options), 1)
    assert isinstance(result, fracgen.Result)
    assert result.converged is True
    assert result.error < 1e-9 < result.nfev
    close([result.value, float(result), complex(result)], 11 / 18)
    close(sg.integrate(lambda a, b, c: a, coordinates="harmonic", level=2).value, 1 / 3)
    close(sg.integrate(["x", sympy.Symbol("x")], level=1, method="simpson").value, 0.5)
    close(sg.integrate("x**2", degree=2).value, 11 / 36)
    assert sg.sample(count=5, measure=measures[4], seed=1).shape == (5, 2)
    close(
        sg.sample(2, seed=1),
        [[0.0498607976008, 0.074432559366], [0.848257344794, 0.00399125979609]],
    )
    radius = sg.resistance_radius_enclosure
    assert isinstance(radius, fracgen.Enclosure)
    assert radius.lower <= radius.upper == sg.resistance_radius
    assert not radius.exact
    options = {"level": 4, "params": {"k": 1}, "coordinates": "cartesian"}
    energy = sg.estimate_energy(f="k*h0", **options)
    assert isinstance(energy, fracgen.Estimate)
    close([energy.value, float(energy), energy.by_level[2], energy.growing], [2, 2, 2, 0])
    close(sg.estimate_laplacian_norm(f="k*h0", p=2, measure=measures[0], **options).value, 0)


def rules():
    sg = fracgen.load("sg")
    points = ["q0", ((), 1), (1.0, 0.0), "F0 q1"]
    rule = sg.rule(points=points, weights="uniform", measure=sg.self_similar_measure(), exact=True)
    assert isinstance(rule, fracgen.Rule)
    assert (rule.nodes.shape, rule.addresses[3], rule.weights[0] * 4) == ((4, 2), "F0 q1", 1)
    close([rule.delta0**2, rule.green_norm(q=1)], 5 / 162)
    close([rule.delta1, rule.delta1_enclosure.lower], 11 / 225)
    close([rule.weight_distance, rule.worst_case_error**2], [7 / 27, 49 / 1440])
    close(rule.weight_discrepancy, 7 / 27 * math.sqrt(sg.resistance_radius))
    assert rule.error_bound(energy=1, laplacian_norm=1, p=1) > rule.delta1
    boundary = sg.rule(level=0)
    close(boundary.green(level=1)[3:], 1 / 15)
    close(boundary.green_function(x="F0 q1", y="F0 q1"), 9 / 50)
    spline = boundary.spline(values=[1, 0, 0])
    assert isinstance(spline, fracgen.Spline)
    close([spline.integral(measure=sg.kusuoka_measure()), spline.energy()], 2)
    close([spline.values(level=1)[3], boundary.integrate([1.2, 0, 0])], 0.4)
    others = sg.rule(size=4), sg.rule(degree=3, level=1), sg.rule(level=2, method="barycentre")
    close([other.weights.sum() for other in others], 1)


def pictures():
    sg, plot = fracgen.load("sg"), fracgen.plot
    ax, rule = plt.figure().add_subplot(), sg.rule(level=1)
    norms = {"energy": 3, "laplacian_norm": 9}
    drawn = [
        plot.cells(fractal=sg, level=1, ax=ax),
        plot.rule(rule=rule, ax=ax),
        plot.function(fractal=sg, f="x", level=2, surface=False, ax=ax),
        plot.green(rule=rule, level=2, surface=False, ax=ax),
        plot.mass(fractal=sg, measure=sg.kusuoka_measure(), level=1, ax=ax),
        plot.convergence(fractal=sg, f="x^2", level=2, measure=None, ax=ax, **norms),
    ]
    assert drawn == [ax] * 6
    plt.close("all")


def run(line):
    with contextlib.redirect_stdout(io.StringIO()) as out:
        try:
            status = main(line.split())
        except SystemExit as stop:
            status = stop.code
    assert status == 0, line
    return out.getvalue()


def commands():
    assert "fracgen" in run("--version")
    assert "sg3" in run("list")
    assert "formula" in run("cache")
    assert "Removed" in run("cache --clear")
    options = "--rtol 1e-9 --atol 0 --max-nfev 1e6 --measure kusuoka --normalize --param k=2"
    found = json.loads(run(f"integrate sg k*x {options} --workers 1 --progress --json"))
    assert found.keys() == {"value", "nfev", "error", "converged"}
    close(found["value"], 1)
    assert run("integrate sg x --level 1 --method simpson --exact --no-progress") == "1/2\n"
    local = {"processes": False, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, protocol="tcp", **local) as cluster:
        close(float(run(f"integrate sg x --degree 1 --scheduler {cluster.scheduler_address}")), 0.5)
    Path("data.csv").write_text("address;a;b\nq0;1,5;0\nq1;1,5;0\nq2;3;0\n")
    found = run("integrate sg --samples data.csv --column a --decimal comma --weights uniform")
    close(float(found.split()[0]), 2)
    assert "1/15" in run("rule sg --points q0 q1 q2 --weights natural --exact --format text")
    assert run("rule sg --level 1 --method simpson --format csv").startswith("address,x,y,weight")
    run("rule sg --size 4 --measure kusuoka --normalize --format json -o rule.json")
    run("rule sg --degree 2 --output rule.txt")
    close(sum(json.loads(Path("rule.json").read_text())["weights"]), 1)
    assert "3/5" in run("derive sg --format text")
    assert "frac{3}{5}" in run("derive sg --format latex")
    run("derive sg --format json -o tables.json")
    run("generate cantor -o kernels")
    run("generate cantor --output kernels --check")
    assert fracgen.load("kernels").name == "cantor"
    run("plot sg x --level 2 --surface -o a.png")
    run("plot sg --kind rule --size 4 --measure kusuoka --normalize --output b.svg")
    run("plot sg --kind green --points q0 q1 --level 2 -o c.pdf")
    run("plot sg h0 --kind convergence --level 1 --energy 2 --laplacian-norm 1 -o d.png")
    assert all(Path(name).stat().st_size for name in ("a.png", "b.svg", "c.pdf", "d.png"))


if __name__ == "__main__":
    for part in (fractals, integrals, rules, pictures, commands):
        part()
    print("All hold")
