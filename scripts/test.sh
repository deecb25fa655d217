#!/usr/bin/env bash
# Runs the tests. Arguments go to pytest.
set -euo pipefail
source "$(dirname "$0")/environment.sh"
need plants test
cd "$ROOT"
exec "$PYTHON" -m pytest "$@"
