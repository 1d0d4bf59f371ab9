import os

# Before NumPy loads: the tests already fill the cores.
for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(name, "1")

import pytest  # noqa: E402
from hypothesis import settings  # noqa: E402

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def compiled_kernels():
    """Once, so that no test's subprocess spends its time limit compiling."""
    from sbqmc_mpi.sampling.compilation import compile_kernels

    compile_kernels(["loops", "directed-loops", "clusters"])
