"""Work that is shared between cores."""

import os
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from support import succeed

from dune_quasilinear_vem._base.cores import shared, usable_cores

SOLVE = """
import hashlib, resource
import dune_quasilinear_vem as qv
from ufl_models import paper
qv.solve(paper.problem(1), qv.Mesh.rectangle(1, 1))
mesh = qv.Mesh.voronoi([(0, 0), (1, 0), (1, 1), (0, 1)], 600)
before = resource.getrusage(resource.RUSAGE_CHILDREN).ru_minflt
values = qv.solve(paper.problem(1), mesh, 4).vertex_values
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_minflt > before)
print(hashlib.sha256(values.tobytes()).hexdigest())
"""


@pytest.mark.skipif(len(os.sched_getaffinity(0)) < 2, reason="one core")
def test_the_result_is_the_same_to_the_last_bit():
    one, two = (
        succeed([sys.executable, "-c", SOLVE], DUNE_NUM_THREADS=cores).split() for cores in "12"
    )
    assert (one[0], two[0]) == ("False", "True")
    assert one[1] == two[1]


def test_results_come_in_order_from_all_helpers():
    tasks, processes = zip(*shared(lambda k: (k, os.getpid()), range(10), 3), strict=True)
    assert tasks == tuple(range(10))
    assert len(set(processes)) == 3


def test_the_work_of_a_helper_that_dies_is_made_up_for():
    parent = os.getpid()

    def work(k):
        return os._exit(1) if k > 2 and os.getpid() != parent else k

    assert list(shared(work, range(8), 2)) == list(range(8))


def test_a_helpers_error_is_raised_here():
    with pytest.raises(ZeroDivisionError):
        list(shared(lambda k: 1 / (k - 3), range(8), 2))


def test_a_program_with_threads_is_not_forked(monkeypatch):
    monkeypatch.setenv("DUNE_NUM_THREADS", "2")
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(usable_cores).result() == 1
