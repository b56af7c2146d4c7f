import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np
import pytest
import ufl
from distributed import Client, LocalCluster
from support import L_SHAPE, assert_same_mesh

import dune_quasilinear_vem as qv
from ufl_models import laws, paper


@contextmanager
def dask_executor():
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1"}
    with LocalCluster(**options, dashboard_address=None) as cluster, Client(cluster) as client:
        yield client.get_executor()


def jobs():
    problems = [
        paper.problem(3),
        qv.Problem(laws.table([1, 2], [1, 5]), lambda x: 9 * ufl.dot(x, x)),
        # Each lambda sees the last k by the time that a worker could call it.
        *[qv.Problem(lambda x, t: 1 + k * t**2, f=1) for k in (1, 50)],  # noqa: B023
    ]
    mesh = qv.Mesh.voronoi(L_SHAPE, 21)
    return [{"problem": problem, "mesh": mesh, "order": 2, "max_levels": 6} for problem in problems]


@pytest.mark.parametrize(
    "make_executor",
    [
        dask_executor,
        lambda: ProcessPoolExecutor(2, multiprocessing.get_context("spawn")),
        lambda: ThreadPoolExecutor(2),
    ],
    ids=["dask", "processes", "threads"],
)
def test_any_executor_gives_the_serial_results(make_executor):
    serial = qv.adapt_many(jobs())
    with make_executor() as executor:
        parallel = qv.adapt_many(jobs(), executor)
    assert len({run.indicators.estimate for run in serial}) == 4
    for ours, theirs in zip(serial, parallel, strict=True):
        assert_same_mesh(theirs.solution.mesh, ours.solution.mesh)
        np.testing.assert_allclose(
            theirs.solution.vertex_values, ours.solution.vertex_values, atol=1e-13
        )
        assert theirs.solution((0.5, 0.5)) == pytest.approx(ours.solution((0.5, 0.5)), abs=1e-13)
        assert theirs.indicators.estimate == pytest.approx(ours.indicators.estimate, rel=1e-12)


def test_a_failed_job_does_not_lose_the_others():
    good = jobs()[2]
    with pytest.raises(qv.ConvergenceError) as failure:
        qv.adapt_many([good | {"max_iterations": 1}, good])
    failed, finished = failure.value.runs
    assert failed is None
    assert len(finished.history) == 6
    with pytest.raises(qv.InputError, match=r"job 1 .*tolerence"):
        qv.adapt_many([good, good | {"tolerence": 1}])
