#!/bin/bash
# Runs a campaign on one machine, a working day at a time. Run it again to resume.
#
#   jobs/mpirun.sh jobs/xxz.toml runs/xxz 2
set -u
campaign=${1:?the campaign file} output=${2:?the output folder} ranks=${3:?the number of ranks}

mpirun -n "$ranks" sbqmc run "$campaign" --output "$output" --time-limit 8h
status=$?
case $status in
    0) sbqmc results "$output" ;;
    75) sbqmc status "$output" ;;
esac
exit $status
