#!/usr/bin/env bash
# Runs the controller and a simulated plant as two ROS 2 nodes. Takes sim.launch.py's arguments.
set -euo pipefail
source "$(dirname "$0")/environment.sh"
case " $* " in *" plant:="*"arm "* | *" plant:=tclab "*) need plants ;; esac
case " $* " in *" plant:=trajectory_arm "*) need dynamics ;; esac
exec "$PYTHON" -m fce_dpc_ros sim --out "$ROOT/results" "$@"
