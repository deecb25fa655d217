# Sourced by the other scripts. Sets ROOT and PYTHON, and defines `need`.
# With ROS 2 sourced, its Python is used and nothing is installed. Otherwise the ROS 2 wheels go
# into .venv, or with ROS_WHEELS=jazzy into .venv-jazzy.

ROOT=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
WHEELS=${ROS_WHEELS:-kilted}
VENV=
# Python compiles each module once, as it is first imported. That is much quicker than to have pip
# compile every file, or to have each of the tests' many processes do it again.
unset PYTHONDONTWRITEBYTECODE

if python3 -c 'import importlib.util as u, sys; sys.exit(not u.find_spec("rclpy"))'; then
    PYTHON=python3
elif [ -n "${ROS_DISTRO:-}" ]; then
    echo "ROS $ROS_DISTRO is sourced, but python3 cannot import rclpy. Leave any virtual" \
        "environment, or use a shell with no ROS sourced." >&2
    exit 2
else
    VENV=$ROOT/.venv
    [ "$WHEELS" = kilted ] || VENV=$VENV-$WHEELS
    PYTHON=$VENV/bin/python
    if [ ! -x "$VENV/bin/pip" ] && ! python3 -m venv "$VENV"; then
        echo "Python 3.10 or later with venv is needed (Debian, Ubuntu: apt install python3-venv)." >&2
        exit 2
    fi
    touch "$VENV/COLCON_IGNORE"
fi

# Installs requirements/NAME.txt for each NAME, unless that very file is already installed.
need() {
    [ -n "$VENV" ] || return 0
    local name
    for name in "$@"; do
        cmp -s "$ROOT/requirements/$name.txt" "$VENV/$name.txt" && continue
        echo "Installing requirements/$name.txt into $VENV" >&2
        "$PYTHON" -m pip install --quiet --no-compile -r "$ROOT/requirements/$name.txt"
        cp "$ROOT/requirements/$name.txt" "$VENV/$name.txt"
    done
}

# Compiles the kernels once, where each of several test workers would otherwise compile them all.
compile_package() {
    local laws=fce_dpc_ros.core.laws
    "$PYTHON" -c 'import fce_dpc_ros.core.controller'
    "$PYTHON" -c "import $laws.over_drive.law" &
    local drive_law=$!
    "$PYTHON" -c "import $laws.paper, $laws.over_pid.law, $laws.standalone.law, fce_dpc_ros.loop.machine"
    wait "$drive_law"
}

need "$WHEELS" pip sim
export PYTHONPATH=$ROOT${PYTHONPATH:+:$PYTHONPATH}
