import compileall
import gc
import os

# Before NumPy loads: the tests already fill the cores.
for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(name, "1")

import pytest  # noqa: E402
from hypothesis import settings  # noqa: E402

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    for item in items:
        if item.get_closest_marker("long"):
            item.add_marker(pytest.mark.timeout(7200))


@pytest.fixture
def counted_clock(monkeypatch):
    """A search in this process spends its budget as counted work, so the same on any machine."""
    from counted_work import count_work_as_time

    count_work_as_time(monkeypatch)


@pytest.fixture(scope="session", autouse=True)
def compiled(worker_id):
    """Once, so that no test's subprocess spends its time compiling. Workers share the samplers."""
    import sbqmc_mpi
    from sbqmc_mpi.sampling.compilation import compile_kernels

    compileall.compile_dir(sbqmc_mpi.__path__[0], quiet=2)  # even with PYTHONDONTWRITEBYTECODE
    samplers = ["clusters", "loops", "directed-loops"]
    for sampler in samplers if worker_id == "gw0" else reversed(samplers):
        compile_kernels([sampler])
    gc.freeze()  # the libraries' objects would slow every collection
    gc.set_threshold(50_000)
