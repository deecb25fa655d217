#!/usr/bin/env bash
# Runs the tests. Arguments go to pytest.
set -euo pipefail
source "$(dirname "$0")/environment.sh"
need plants test
cd "$ROOT"
# Node tests mostly wait, so they overlap well. Add -n 0 for one at a time.
if "$PYTHON" -c 'import xdist' 2>/dev/null; then set -- -n 2 --dist worksteal "$@"; fi
exec "$PYTHON" -m pytest "$@"
