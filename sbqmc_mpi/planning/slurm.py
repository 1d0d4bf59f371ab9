"""A SLURM job array that runs a campaign to its end."""

import logging
import re
import shlex
import sys
from collections.abc import Sequence
from math import ceil
from pathlib import Path

from sbqmc_mpi._errors import WORK_LEFT, InputError
from sbqmc_mpi.campaign.loading import load_campaign
from sbqmc_mpi.planning.plan import ladders_to_expect, memory_per_rank
from sbqmc_mpi.running.mpi import has_mpich_wheel

log = logging.getLogger("sbqmc")
USUAL_ARRAY_LIMIT = 1001

SCRIPT = """\
#!/bin/bash{login}
{directives}

# Submit with sbatch. Each task stores its chains before its time is up, and requeues itself until
# they are done. Whichever task ends last leaves the complete results.h5.
{modules}{command} \\
    --task "$SLURM_ARRAY_TASK_ID/{tasks}" --time-limit {limit:.0f}s
status=$?

if [ "$status" -eq {work_left} ]; then
    # The bare job id would requeue the whole array.
    exec scontrol requeue "${{SLURM_ARRAY_JOB_ID}}_${{SLURM_ARRAY_TASK_ID}}"
fi
exit "$status"
"""


def job_script(
    campaign: Path,
    output: Path,
    tasks: int,
    ranks: int,
    seconds: float,
    named: dict[str, str | None],
    modules: Sequence[str],
    launcher: str | None,
    options: Sequence[str],
) -> str:
    loaded = load_campaign(campaign)
    ladders = ladders_to_expect(loaded)
    if 0 < len(loaded.searches) < tasks:
        log.warning(
            "only %d of the tasks will have work, since a task takes whole searches. More --ranks "
            "would speed each up.",
            len(loaded.searches),
        )
    elif tasks > len(ladders):
        log.warning(
            "only %d of the tasks will have work. More replicas would fill them.", len(ladders)
        )
    if tasks > USUAL_ARRAY_LIMIT:
        log.warning("most clusters refuse arrays of over %d tasks.", USUAL_ARRAY_LIMIT)
    minutes = ceil(seconds / 60)
    # Time for the start, a last step of the slowest ladder, its checkpoint and the gathering.
    slowest = max(each.sweep_seconds / min(len(each.points), ranks) for each in ladders)
    chains = sum(len(each.points) for each in ladders)
    margin = min(60 * minutes / 2, 60 + 0.01 * seconds + 5 * slowest + 0.02 * chains)
    settings = {
        "job-name": "sbqmc",
        "array": f"0-{tasks - 1}",
        "ntasks": str(ranks),
        "time": f"{minutes // 60}:{minutes % 60:02}:00",
        "mem-per-cpu": f"{ceil(1.3 * memory_per_rank(ladders, ranks) / 2**20)}M",
        "output": "sbqmc-%A_%a.log",
        "open-mode": "append",
    } | {name: value for name, value in named.items() if value is not None}
    extra = [_option(option) for option in options]
    if any(option.startswith("--mem") for option in extra):
        del settings["mem-per-cpu"]
    directives = [f"--{name}={_quote(value)}" for name, value in settings.items()]
    usual = "srun --mpi=pmi2" if has_mpich_wheel() else "srun"  # what the wheel speaks
    if has_mpich_wheel() and any("mpi" in module.lower() for module in modules):
        log.warning("the mpich wheel would win over the module's MPI: pip uninstall mpich.")
    try:
        start = shlex.split(usual if launcher is None else launcher)
    except ValueError as error:
        raise InputError(f"--launcher {launcher}: {error}.") from None
    program = [*start, sys.executable, "-m", "sbqmc_mpi"]
    arguments = ["run", str(campaign.absolute()), "--output", str(output.absolute())]
    return SCRIPT.format(
        login=" -l" if modules else "",  # `module` is only defined in a login shell
        directives="\n".join(f"#SBATCH {line}" for line in [*directives, "--requeue", *extra]),
        modules="".join(f"module load {_quote(module)} || exit 1\n" for module in modules),
        command=" ".join(map(_quote, program + arguments)),
        tasks=tasks,
        limit=60 * minutes - margin,
        work_left=WORK_LEFT,
    )


def _option(text: str) -> str:
    match = re.fullmatch(r"-*([a-z][a-z-]+)(?:[= ](.*))?", text)
    if match is None:
        raise InputError(f"--sbatch {text!r} is not one long option, such as qos=long.")
    if match[1] in ("time", "array", "ntasks", "no-requeue"):
        raise InputError(f"--sbatch {text}: the script sets this; use --time, --tasks or --ranks.")
    return f"--{match[1]}" + ("" if match[2] is None else f"={_quote(match[2])}")


def _quote(text: str) -> str:
    if re.search(r"[\x00-\x1f\x7f]", text):
        raise InputError(f"{text!r} holds a control character, which a job script cannot.")
    return shlex.quote(text)
