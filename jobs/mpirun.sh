#!/bin/bash
# Runs a campaign on one machine, a working day at a time. Run it again to resume.
#
#   jobs/mpirun.sh jobs/xxz.toml runs/xxz 2
if [ $# -ne 3 ]; then
    echo "usage: $0 CAMPAIGN OUTPUT RANKS" >&2
    exit 2
fi
campaign=$1 output=$2 ranks=$3

mpirun -n "$ranks" sbqmc run "$campaign" --output "$output" --time-limit 8h
status=$?
case $status in
    0) sbqmc results "$output" ;;
    75) sbqmc status "$output" ;;
esac
exit $status
