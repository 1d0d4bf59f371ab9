"""What the environment says of the launcher that has started this process."""

import os
import re
import signal
import stat
import subprocess
import sys
import time
from contextlib import suppress
from importlib import metadata
from pathlib import Path

from sbqmc_mpi._errors import SbqmcError, explain, is_told_by_the_root
from sbqmc_mpi._retries import patiently

# In this order: under mpirun inside a SLURM job, the step counts nodes rather than ranks.
SIZES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")
RANKS = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK", "PALS_RANKID", "ALPS_APP_PE")
OF_MPIRUN = ("OMPI_COMM_WORLD_SIZE", "MV2_COMM_WORLD_SIZE", "MPI_LOCALNRANKS")
OF_A_JOB = ("SLURM_", "PMI_", "PMIX_", "PBS_", "LSB_", "PE_HOSTFILE", *OF_MPIRUN, *RANKS)
# Each rank has one core, on which threads of the linear algebra would only compete.
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
OPEN_MPI_LAUNCHERS, LAUNCHER_SECONDS = ("prterun", "orterun", "mpirun", "prted", "orted"), 5
STATUS_FILE = "SBQMC_STATUS_FILE"


def leave_status(status: int) -> None:
    """A job script reads it, since a launcher that has lost a host may end with any status."""
    with suppress(KeyError, OSError):
        patiently(lambda: Path(os.environ[STATUS_FILE]).write_text(f"{status}\n"))


def fail_alone(error: Exception) -> None:
    """On a rank other than the root, prints a failure of which the root may know nothing."""
    if not launcher_rank() or is_told_by_the_root(error):
        return
    print(f"sbqmc: rank {launcher_rank()}: {explain(error)}", file=sys.__stderr__, flush=True)
    if not isinstance(error, SbqmcError):
        leave_status(1)
        os.kill(os.getpid(), signal.SIGTERM)  # after a plain exit, the others would wait for it


def abort_without_mpi(status: int) -> None:
    """Has the launcher end all ranks, which would wait for this one in MPI's start.

    It speaks PMI itself. Open MPI needs no word, since it ends all ranks once one has failed.
    """
    leave_status(status)
    with suppress(KeyError, ValueError, OSError):
        channel = int(os.environ["PMI_FD"])
        if stat.S_ISSOCK(os.fstat(channel).st_mode):
            time.sleep(0.3)  # for the launcher to pass the message on
            os.write(channel, b"cmd=init pmi_version=1 pmi_subversion=1\n")
            os.read(channel, 1024)
            os.write(channel, b"cmd=abort exitcode=%d\n" % status)


def end_open_mpi_soon(launcher: int) -> None:
    """Once its ranks have ended, it waits for minutes on a host that it cannot reach."""
    with suppress(OSError):
        if _is_open_mpi(launcher):
            quiet = subprocess.DEVNULL
            words = ["sh", "-c", f"sleep {LAUNCHER_SECONDS}; kill -KILL {launcher}"]
            subprocess.Popen(words, stdin=quiet, stdout=quiet, stderr=quiet, start_new_session=True)


def _is_open_mpi(process: int) -> bool:
    """A process goes by the link that has started it, such as mpiexec. Its program does not."""
    name, program = Path(f"/proc/{process}/comm"), Path(f"/proc/{process}/exe")
    return name.read_text().strip() in OPEN_MPI_LAUNCHERS or (
        program.readlink().name in OPEN_MPI_LAUNCHERS
    )


def on_this_node_alone() -> dict[str, str]:
    """Returns an environment in which mpiexec does not see the job, and so stays on this node."""
    kept = {name: text for name, text in os.environ.items() if not name.startswith(OF_A_JOB)}
    return ONE_THREAD | kept | {"HYDRA_LAUNCHER": "fork", "HYDRA_RMK": "user"}


def use_one_thread_if_launched() -> None:
    """The user's own choice stands. Libraries that load later start no threads at all."""
    if not is_launched() or ONE_THREAD.keys() & os.environ.keys():
        return
    os.environ.update(ONE_THREAD)
    if "numpy" in sys.modules:
        from threadpoolctl import threadpool_limits

        threadpool_limits(1)


def forget_mpich_memory() -> None:
    """Takes the names off the shared memory that this process has from MPICH, once all have it.

    A killed run would leave them behind. A requeued job gets the same names, and then cannot start.
    """
    with suppress(OSError):
        mapped = Path("/proc/self/maps").read_text(errors="replace")
        for name in set(re.findall(r"/dev/shm/mpich_(?:shm|vci)_\w+$", mapped, re.M)):
            Path(name).unlink(missing_ok=True)


def has_mpich_wheel() -> bool:
    """Tells whether the `mpich` extra is installed, whose library wins over a cluster's."""
    return any(metadata.distributions(name="mpich"))


def launcher_rank() -> int:
    """This process's rank as its launcher tells it, for speaking once before MPI has started."""
    names = (*RANKS, "SLURM_PROCID") if "SLURM_STEP_NUM_TASKS" in os.environ else RANKS
    return next((int(os.environ[n]) for n in names if os.environ.get(n, "").isdigit()), 0)


def launched_copies() -> tuple[str, int]:
    """The variable that counts the processes, and its value; 0 if there is none."""
    counts = ((name, os.environ.get(name, "")) for name in SIZES)
    return next(((name, int(count)) for name, count in counts if count.isdigit()), ("", 0))


def is_launched() -> bool:
    if _is_in_an_interactive_step():
        return False
    copies = launched_copies()[1]
    return copies > 1 or (copies == 0 and any(name in os.environ for name in RANKS))


def _is_in_an_interactive_step() -> bool:
    """`srun -n 2 --pty bash` has the variables of two tasks, though only one shell runs.

    A further srun inherits them, but its tasks are not that shell, and read from a pipe.
    """
    if "SLURM_PTY_PORT" not in os.environ or any(name in os.environ for name in OF_MPIRUN):
        return False
    task = os.environ.get("SLURM_TASK_PID", "")
    with suppress(OSError):
        if str(Path(f"/proc/{task}/fd/0").readlink()).startswith("pipe:"):
            return False
    return task != str(os.getpid())
