"""A SLURM job array that runs a campaign to its end."""

import logging
import re
import shlex
import sys
from collections.abc import Sequence
from math import ceil
from pathlib import Path

from sbqmc_mpi._errors import WORK_LEFT, InputError
from sbqmc_mpi.campaign.ladders import one_of_each, split_into_tasks
from sbqmc_mpi.campaign.loading import load_campaign
from sbqmc_mpi.planning.plan import ladders_to_expect, memory_per_rank
from sbqmc_mpi.running.launchers import STATUS_FILE, has_mpich_wheel
from sbqmc_mpi.running.programmes import with_stored_samplers
from sbqmc_mpi.storage.folder import Folder

log = logging.getLogger("sbqmc")
USUAL_ARRAY_LIMIT = 1001
MOST_LOSSES = 5  # in a row
MEMORY_MARGIN = 1.1
MEMORY_VARIABLES = {
    "mem": "SLURM_MEM_PER_NODE",
    "mem-per-cpu": "SLURM_MEM_PER_CPU",
    "mem-per-gpu": "SLURM_MEM_PER_GPU",
}
# What else a job leaves to one that it submits, by the option that would set it anew.
INHERITED = MEMORY_VARIABLES | {
    "cpus-per-task": "SLURM_CPUS_PER_TASK SRUN_CPUS_PER_TASK SLURM_TRES_PER_TASK",
    "ntasks-per-node": "SLURM_NTASKS_PER_NODE",
    "distribution": "SLURM_DISTRIBUTION",
    "mem-bind": "${!SLURM_MEM_BIND@}",
}

SCRIPT = """\
#!/bin/bash{login}
{directives}

# Submit with sbatch. Each task stores its chains before its time is up, and requeues itself until
# they are done. Whichever task ends last leaves the complete results.h5.
output={output}
task="${{SLURM_ARRAY_JOB_ID}}_${{SLURM_ARRAY_TASK_ID}}"  # the bare job id is the whole array
losses="$output/.job-$task.losses"
export {status_file}="$output/.job-$task.status"
mkdir -p "$output"
rm -f "${status_file}"

# A job that submits this one passes its own settings on, and srun would refuse them.
unset {inherited}
unset ${{!SLURM_CPU_BIND@}} ${{!SLURM_STEP@}} ${{!SLURM_PTY@}} ${{!PMI_@}} ${{!OMPI_COMM_WORLD@}}
unset SLURM_EXPORT_ENV  # after --export=NONE, srun would hand the ranks no modules

{modules}{command} --output "$output" \\
    --task "$SLURM_ARRAY_TASK_ID/{tasks}" --time-limit {limit:.0f}s
status=$?
if [ -s "${status_file}" ]; then  # a launcher may hide how the ranks have ended
    status=$(cat "${status_file}")
    rm -f "${status_file}"
fi

case $status in
    {work_left})
        rm -f "$losses"
        exec scontrol requeue "$task" ;;
    0 | 1 | 2 | 126 | 127) ;;  # done, or a fault that would only come back
    *)
        if echo "$status" >> "$losses" && [ "$(wc -l < "$losses")" -le {most_losses} ]; then
            echo "sbqmc: a rank was lost (status $status), so the task is requeued." >&2
            exec scontrol requeue "$task"
        fi
        echo "sbqmc: ranks were lost again and again (status $status), so the task is not" \\
            "requeued. If they ran out of memory, ask for more." >&2 ;;
esac
rm -f "$losses"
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
    loaded = with_stored_samplers(Folder(output), load_campaign(campaign))
    ladders = ladders_to_expect(loaded)
    if 0 < len(loaded.searches) < tasks:
        log.warning(
            "only %d of the tasks will have work, since a task takes whole searches. More --ranks "
            "would speed each up.",
            len(loaded.searches),
        )
    elif not loaded.searches and (busy := sum(map(bool, split_into_tasks(ladders, tasks)))) < tasks:
        log.warning("only %d of the tasks will have work. More replicas would fill them.", busy)
    if tasks > USUAL_ARRAY_LIMIT:
        log.warning("most clusters refuse arrays of over %d tasks.", USUAL_ARRAY_LIMIT)
    minutes = ceil(seconds / 60)
    # Time for the start, a last step of the slowest ladder, its checkpoint and the gathering.
    slowest = max(
        each.sweep_seconds / min(len(each.points), ranks) for each in one_of_each(ladders)
    )
    chains = sum(len(each.points) for each in ladders)
    start_up, last_step, gathering = 60 + 0.01 * seconds, 5 * slowest, 0.002 * chains
    margin = min(60 * minutes / 2, start_up + last_step + gathering)
    settings = {
        "job-name": "sbqmc",
        "array": f"0-{tasks - 1}",
        "ntasks": str(ranks),
        "time": f"{minutes // 60}:{minutes % 60:02}:00",
        "mem-per-cpu": f"{ceil(MEMORY_MARGIN * memory_per_rank(ladders, ranks) / 2**20)}M",
        "output": "sbqmc-%A_%a.log",
        "open-mode": "append",
    } | {name: value for name, value in named.items() if value is not None}
    extra = [_option(option) for option in options]
    asked = {option[2:].partition("=")[0] for option in extra}
    if asked & MEMORY_VARIABLES.keys():
        del settings["mem-per-cpu"]
    directives = [f"--{name}={_directive_value(value)}" for name, value in settings.items()]
    usual = "srun --mpi=pmi2" if has_mpich_wheel() else "srun"  # what the wheel speaks
    # After a loss the others need time to store their work, but must not wait for ever.
    usual += " --kill-on-bad-exit=0 --wait=60"
    if has_mpich_wheel() and any("mpi" in module.lower() for module in modules):
        log.warning("the mpich wheel would win over the module's MPI: pip uninstall mpich.")
    try:
        start = shlex.split(usual if launcher is None else launcher)
    except ValueError as error:
        raise InputError(f"--launcher {launcher}: {error}.") from None
    program = [*start, sys.executable, "-m", "sbqmc_mpi"]
    return SCRIPT.format(
        login=" -l" if modules else "",  # `module` is only defined in a login shell
        directives="\n".join(f"#SBATCH {line}" for line in [*directives, "--requeue", *extra]),
        modules="".join(f"module load {_quote(module)} || exit 1\n" for module in modules),
        command=" ".join(map(_quote, [*program, "run", str(campaign.absolute())])),
        output=_quote(str(output.absolute())),
        status_file=STATUS_FILE,
        inherited=" ".join(
            names for key, names in INHERITED.items() if key not in {*asked, *settings}
        ),
        most_losses=MOST_LOSSES,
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
    return f"--{match[1]}" + ("" if match[2] is None else f"={_directive_value(match[2])}")


def _directive_value(text: str) -> str:
    if "\\" in text:
        raise InputError(f"{text!r} holds a backslash, which sbatch would drop. Leave it out.")
    return _quote(text)


def _quote(text: str) -> str:
    if re.search(r"[\x00-\x1f\x7f]", text):
        raise InputError(f"{text!r} holds a control character, which a job script cannot.")
    return shlex.quote(text)
