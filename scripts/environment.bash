# Sourced by the other scripts: sets up ROS 2 and the interfaces under .build, and enters them.
# A sourced ROS 2 is used as it is. Otherwise CALIB_ROS_DISTRO (kilted or jazzy) picks the wheels.
# Arguments name further files of requirements/.

root="$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)"

fail() {
  echo "calib_ros: $*" >&2
  exit 1
}

# step NAME FINGERPRINT TITLE COMMAND...: runs the command unless it passed with this fingerprint.
step() {
  local mark="$work/$1.done" log="$work/$1.log" fingerprint
  fingerprint="$(sha256sum <<<"$2")"
  [[ -f "$mark" && "$(<"$mark")" == "$fingerprint" ]] && return
  echo "Set-up: $3" >&2
  rm -f "$mark"
  "${@:4}" >"$log" 2>&1 9>&- || { tail -n 30 "$log" >&2; fail "that step failed. See $log"; }
  echo "$fingerprint" >"$mark"
}

make_environment() {
  rm -rf "$work/env" "$work/colcon" "$work"/*.done
  if [[ "$ros" == wheels ]]; then
    python3 -m venv "$work/env" &&
      "$work/env/bin/pip" install -r "$root/requirements/ros-$distro.txt" &&
      { command -v cmake || "$work/env/bin/pip" install cmake; } &&
      touch "$work/constraints.txt" &&
      # The wheels name include folders of the machine that built them, which stops CMake.
      sed -i 's/^\( *INTERFACE_INCLUDE_DIRECTORIES\) ".*"/\1 ""/' \
        "$work"/env/share/*/cmake/*generator_pyExport.cmake
  else
    # ROS's messages are compiled against its own NumPy, so pip must not replace that.
    # ROS may itself live in a virtual environment, whose packages the new one would not see.
    local packages='import sysconfig; print(sysconfig.get_path("purelib"))'
    python3 -m venv --system-site-packages "$work/env" &&
      echo "import site; site.addsitedir('$(python3 -c "$packages")')" \
        >"$("$work/env/bin/python3" -c "$packages")/outer.pth" &&
      python3 -c 'import numpy; print("numpy==" + numpy.__version__)' >"$work/constraints.txt"
  fi
}

build_interfaces() {
  # CMake refuses NumPy's headers from inside the source folder, so it is given a folder of links.
  local packages=("$work/colcon/source")
  mkdir -p "${packages[0]}" && ln -sfn "$root"/* "${packages[0]}" || return
  python3 -c 'import tf2_msgs.msg' || packages+=("$root/scripts/tf2_msgs")
  python3 -c 'import control_msgs.action' || packages+=("$root/scripts/control_msgs")
  CALIB_ROS_DISTRO="$distro" MAKEFLAGS="-j$(nproc)" python3 -m colcon --log-base "$work/colcon/log" build \
    --paths "${packages[@]}" --symlink-install \
    --build-base "$work/colcon/build" --install-base "$work/colcon/install" \
    --cmake-args -DBUILD_TESTING=OFF "-DPython3_EXECUTABLE=$work/env/bin/python3"
}

python3 -c 'import sys; sys.exit(sys.version_info < (3, 10))' || fail "python3 must be 3.10 or later."
for tool in c++ make flock; do
  command -v "$tool" >/dev/null || fail "'$tool' is missing. Install build-essential and python3-dev."
done

if [[ -n "${AMENT_PREFIX_PATH:-}" && "$AMENT_PREFIX_PATH" != *"$root/.build/"* ]] &&
  python3 -c 'import rclpy' 2>/dev/null; then
  ros=sourced distro="${ROS_DISTRO:-ros}"
else
  ros=wheels distro="${CALIB_ROS_DISTRO:-kilted}"
  [[ -f "$root/requirements/ros-$distro.txt" ]] || fail "CALIB_ROS_DISTRO must be kilted or jazzy."
  [[ "$(uname -sm)" == "Linux x86_64" ]] || fail "the ROS wheels need Linux x86-64. Source a ROS 2."
  # Another environment's mark would keep these wheels from finding their libraries.
  unset _ROS_WHEELS_BOOTSTRAP_COMPLETE PYTHONPATH RMW_IMPLEMENTATION
fi
# Without compiled modules each node takes twice as long to start.
unset PYTHONDONTWRITEBYTECODE
work="$root/.build/$ros-$distro"
mkdir -p "$work"
exec 9>"$work/lock" && flock 9

interpreter="$(python3 -c 'import sys; print(sys.base_prefix, sys.version)')"
pins="$([[ "$ros" == sourced ]] || cat "$root/requirements/ros-$distro.txt")"
step environment "$root $interpreter $pins" "a Python environment with ROS 2 ($distro, $ros)" \
  make_environment
export PATH="$work/env/bin:$PATH"
for name in run "$@"; do
  step "$name" "$(<"$root/requirements/$name.txt")" "the packages of requirements/$name.txt" \
    python3 -m pip install -c "$work/constraints.txt" -r "$root/requirements/$name.txt"
done

if [[ "$ros" == wheels ]]; then
  export AMENT_PREFIX_PATH="$work/env" CMAKE_PREFIX_PATH="$work/env"
fi
# Other files are installed as links, so only their names matter.
built_from="$(cd "$root" && tail -n +1 CMakeLists.txt package.xml cmake/* msg/* srv/* action/* \
  scripts/control_msgs/{CMakeLists.txt,*/*.*} &&
  find config launch -type f ! -name '*.pyc' | sort)"
step interfaces "$built_from" "building the ROS interfaces (about a minute)" build_interfaces
exec 9>&-

set +u
source "$work/colcon/install/local_setup.bash"
set -u
export PYTHONPATH="$root:$PYTHONPATH" ROS_AUTOMATIC_DISCOVERY_RANGE=LOCALHOST
