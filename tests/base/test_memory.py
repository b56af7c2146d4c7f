"""Limits of memory end a run with an error that names them."""

import sys

import pytest
from support import succeed

from dune_quasilinear_vem._base.memory import cgroup_limits

LIMITED = """
import resource, sys
import dune_quasilinear_vem as qv

def limit(level):
    mapped = int(open("/proc/self/statm").read().split()[int(sys.argv[2])]) * resource.getpagesize()
    if level.number == 0:
        resource.setrlimit(getattr(resource, sys.argv[1]), (mapped + 60_000_000, -1))

try:
    options = {"accuracy": 1e-9, "max_dofs": None, "callback": limit, "output": "out"}
    qv.adapt(qv.Problem(1, 1), qv.Mesh.rectangle(40, 40), 2, **options)
except (qv.InputError, MemoryError) as error:
    print("kept", len(error.run.history))
"""


@pytest.mark.parametrize("kind", [("RLIMIT_AS", "0"), ("RLIMIT_DATA", "5")])
def test_a_run_under_ulimit_ends_and_keeps_its_levels(tmp_path, kind):
    printed = succeed([sys.executable, "-c", LIMITED, *kind], tmp_path)
    assert f"kept {len(list(tmp_path.glob('out/levels/*.npz')))}" in printed


def test_each_enclosing_cgroup_counts(tmp_path):
    files = {
        "slurm/job/step/memory.max": "max",
        "slurm/job/memory.max": "2000",
        "slurm/other/memory.max": "1",
        "memory/batch/memory.limit_in_bytes": "3000",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    membership = "5:cpu,cpuacct:/slurm/other\n4:memory:/batch/7\n0::/slurm/job/step"
    assert sorted(cgroup_limits(membership, tmp_path)) == [2000, 3000]
