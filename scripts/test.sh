#!/usr/bin/env bash
# Runs the tests. Arguments go to pytest.
set -euo pipefail
source "$(dirname "$0")/environment.sh"
need plants test
cd "$ROOT"
compile_package
# Node tests mostly wait, so four overlap well even on two cores. Add -n 0 for one at a time.
if "$PYTHON" -c 'import xdist' 2>/dev/null; then set -- -n 4 --dist loadfile "$@"; fi
exec "$PYTHON" -m pytest "$@"
