import os

import pytest

from dune_quasilinear_vem._native.modules import kernels

os.environ["MPLBACKEND"] = "agg"


@pytest.fixture(scope="session", autouse=True)
def compiled():
    """On a new machine, keep the first compile and its messages out of the tests."""
    kernels()
