# Sourced by the other scripts. Sets ROOT and PYTHON, and defines `need`.
# With ROS 2 sourced, its Python is used and nothing is installed. Otherwise the ROS 2 wheels go
# into .venv, or with ROS_WHEELS=jazzy into .venv-jazzy.

ROOT=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
WHEELS=${ROS_WHEELS:-kilted}
VENV=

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
        "$PYTHON" -m pip install --quiet -r "$ROOT/requirements/$name.txt"
        cp "$ROOT/requirements/$name.txt" "$VENV/$name.txt"
    done
}

need "$WHEELS" pip sim
export PYTHONPATH=$ROOT${PYTHONPATH:+:$PYTHONPATH}
