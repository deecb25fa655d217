#!/usr/bin/env bash
# Runs the tests. Arguments go to pytest.
set -euo pipefail
source "$(dirname "$0")/environment.sh"
need plants dynamics test
cd "$ROOT"
compile_package

if ! "$PYTHON" -c 'import xdist' 2>/dev/null; then
    exec "$PYTHON" -m pytest "$@"
fi

# Add -n 0 for one test at a time.
in_parallel() {
    local workers=$1
    shift
    "$PYTHON" -m pytest -n "$workers" --maxprocesses 8 --dist loadfile "$@"
}

# Any argument but these two may choose tests or name a report, and so gets a single run.
for argument in "$@"; do
    if [ "$argument" != -q ] && [ "$argument" != --thorough ]; then
        in_parallel "$(nproc)" "$@"
        exit
    fi
done

# Node tests run in real time and often wait, so four overlap well even on two cores. The other
# tests compute. They would starve the nodes, and take a third more CPU time if they share a core.
status=0
in_parallel 4 test/ros "$@" || status=$?
in_parallel "$(nproc)" --ignore test/ros "$@" || status=$?
exit "$status"
