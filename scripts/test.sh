#!/usr/bin/env bash
# Runs the tests. Arguments go to pytest.
set -euo pipefail
source "$(dirname "$0")/environment.sh"
need plants test
cd "$ROOT"
# The tests start many processes, and Python may have been told not to keep their bytecode.
"$PYTHON" -m compileall -q fce_dpc_ros
# Node tests mostly wait, so they overlap well. Add -n 0 for one at a time.
if "$PYTHON" -c 'import xdist' 2>/dev/null; then set -- -n 2 --dist worksteal "$@"; fi
exec "$PYTHON" -m pytest "$@"
