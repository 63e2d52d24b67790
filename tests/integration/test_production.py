"""Threads, processes, clusters and interruptions."""

import json
import os
import pickle
import signal
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import distributed
import numpy as np
import pytest
from witnesses.products import exponential, steps_of

import fracgen
from fracgen import FracgenError

sg = fracgen.load("sg")
FORMULA = "exp(x*y)*cos(3*x + y)"
LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}


@pytest.mark.parametrize(
    ("f", "options"),
    [
        (FORMULA, {"level": 14}),
        (FORMULA, {"level": 14, "measure": sg.kusuoka_measure()}),
        (np.hypot, {"level": 12}),
        ("abs(x - 0.3 - y/7)", {"rtol": 1e-10}),
    ],
)
def test_the_bits_do_not_depend_on_who_does_the_work(f, options):
    expected = sg.integrate(f, workers=1, **options)
    for workers in (2, 7):
        assert sg.integrate(f, workers=workers, **options) == expected
    with (
        ThreadPoolExecutor(3) as threads,
        ProcessPoolExecutor(2, get_context("spawn")) as processes,
    ):
        for executor in (threads, processes):
            assert sg.integrate(f, executor=executor, **options) == expected


def test_a_cluster_that_loses_a_worker_gives_the_same_bits(cli):
    expected = sg.integrate(FORMULA, level=17).value
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **LOOPBACK) as cluster,
        distributed.Client(cluster) as client,
    ):
        victim, executor, outstanding = (
            min(client.run(os.getpid).values()),
            client.get_executor(),
            [],
        )
        submit, futures, once = executor.submit, [], threading.Lock()

        def kill_after_a_few(finished):
            if sum(future.done() for future in futures) > 5 and once.acquire(blocking=False):
                os.kill(victim, signal.SIGKILL)
                outstanding.append(sum(not future.done() for future in futures))

        def submit_and_watch(*arguments):
            futures.append(submit(*arguments))
            futures[-1].add_done_callback(kill_after_a_few)
            return futures[-1]

        executor.submit = submit_and_watch
        assert sg.integrate(FORMULA, level=17, executor=executor).value == expected
        assert outstanding[0] > 0
        address = cluster.scheduler_address
        printed = cli("integrate", "sg", FORMULA, "--level", 12, "--scheduler", address, "--json")
        assert json.loads(printed.out)["value"] == sg.integrate(FORMULA, level=12).value


def test_a_worker_may_die_just_after_its_result_was_fetched(monkeypatch):
    gather, losses = distributed.Client._gather, [1]

    async def gather_then_lose(client, futures, **options):
        results = await gather(client, futures, **options)
        if losses[0]:
            losses[0] -= 1
            futures[0]._state.lose()
        return results

    def broken(x, y):
        if threading.current_thread() is not threading.main_thread():
            raise ValueError("the user's own")
        return x

    monkeypatch.setattr(distributed.Client, "_gather", gather_then_lose)
    with distributed.Client(n_workers=1, processes=False, protocol="tcp", **LOOPBACK) as client:
        expected = sg.integrate(FORMULA, level=12)
        assert sg.integrate(FORMULA, level=12, executor=client) == expected
        assert losses == [0]
        with pytest.raises(ValueError, match="the user's own"):
            sg.integrate(broken, level=12, executor=client)
        losses[0] = 10**6
        with pytest.raises(FracgenError, match="keeps losing"):
            sg.integrate(FORMULA, level=12, executor=client)


def test_fractals_and_measures_pickle_small():
    data = pickle.dumps((sg, sg.energy_measure([1, 0, "1/2"]).normalized()))
    copy, measure = pickle.loads(data)
    assert len(data) < 1000
    assert copy.integrate("1", level=1, measure=measure).value == pytest.approx(1)


def test_calls_from_many_threads():
    def integral(k):
        return sg.integrate("exp(k*x + y)", params={"k": k}, level=None if k % 2 else 9).value

    with ThreadPoolExecutor(8) as pool:
        assert list(pool.map(integral, range(32))) == list(map(integral, range(32)))


def test_calls_after_fork(python):
    script = """
        import os, threading, fracgen
        sg = fracgen.load("sg")
        before = sg.integrate("x*y", level=14).value
        threading.Thread(target=lambda: sg.integrate("x*y", level=25), daemon=True).start()
        if os.fork() == 0:
            os._exit(sg.integrate("x*y", level=14).value != before)
        print(os.wait()[1], flush=True)
        os._exit(0)
    """
    assert python(script)[0] == "0\n"


@pytest.mark.parametrize("f", ['"x*y"', "lambda x, y: x*y"])
def test_ctrl_c_stops_a_run_that_would_take_hours(start_python, f):
    process = start_python(f"""
        import signal, threading, fracgen
        signal.signal(signal.SIGINT, signal.default_int_handler)
        sg = fracgen.load("sg")
        sg.integrate({f}, level=8)
        try:
            print("started", flush=True)
            sg.integrate({f}, level=28)
        except KeyboardInterrupt:
            for thread in threading.enumerate()[1:]:
                thread.join()
            print("stopped")
    """)
    assert process.stdout.readline() == "started\n"
    time.sleep(0.5)
    process.send_signal(signal.SIGINT)
    assert process.communicate(timeout=60)[0] == "stopped\n"


def test_the_float_path_is_light_and_leaves_the_floating_point_mode_alone(python):
    script = """
        import sys, fracgen
        sg = fracgen.load("sg")
        sg.integrate(lambda x, y: x * y, level=9), sg.integrate(lambda x, y: x * y)
        print({"sympy", "Cython", "jinja2", "matplotlib"} & set(sys.modules))
        sg.integrate("log(1 + x)", level=9)
        print(sys.float_info.min / 4 * 4 == sys.float_info.min)
    """
    assert python(script)[0] == "set()\nTrue\n"


def test_progress_goes_to_standard_error(capsys):
    sg.integrate("x*y", level=12, progress=True)
    out, err = capsys.readouterr()
    assert out == ""
    assert "/797k" in err


@pytest.mark.parametrize("kind", ["own", "kusuoka"])
def test_rounding_over_65_million_nodes(kind):
    measure = sg.kusuoka_measure() if kind == "kusuoka" else None
    result = sg.integrate("exp(x + 2*y)", degree=4, level=14, measure=measure)
    assert result.nfev > 65e6
    assert result.value == pytest.approx(exponential(steps_of(sg, kind), [1, 2])[0], rel=1e-14)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"level": -1}, "level must not be negative"),
        ({"level": 2.5}, "level must be a whole number"),
        ({"level": [1]}, "level must be a whole number"),
        ({"level": 60}, "too large.*lower level"),
        ({"level": 10**9}, "too large"),
        ({"level": 1, "rtol": 1e-3}, "do not go with a level"),
        ({"rtol": -1}, "rtol must be"),
        ({"workers": 0}, "workers must be at least 1"),
        ({"executor": 2}, "executor must be"),
        ({"measure": "kusuoko"}, "Did you mean 'kusuoka'"),
        ({"measure": [0.5, 0.5]}, "measure must be a name"),
        ({"measure": fracgen.load("st").kusuoka_measure()}, "another fractal"),
        ({"coordinates": "harmonics"}, "Did you mean 'harmonic'"),
        ({"params": {"x": 1}}, "'x' is not a name, or is taken"),
        ({"params": {"k": "1); abort("}}, "k must be a finite number"),
        ({"level": 1, "method": "simson"}, "Did you mean 'simpson'"),
    ],
)
def test_faulty_options_are_refused_with_their_cause(options, message):
    with pytest.raises(FracgenError, match=message):
        sg.integrate("x*y", **options)
