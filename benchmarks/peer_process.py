"""Runs a peer's script in an environment of its own, made on first use."""

import json
import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
# The ROS environment of this process must not reach the peer's.
_PRIVATE = ("PYTHONPATH", "LD_LIBRARY_PATH", "_ROS_WHEELS_BOOTSTRAP_COMPLETE")


def run_peer(name: str, *arguments: object, script: str = "") -> dict:
    """Runs peers/run_NAME.py, or that script, with peers/NAME.txt. Gives the JSON it prints."""
    peers, folder = ROOT / "benchmarks" / "peers", ROOT / ".build" / "peers" / name
    environment = {key: value for key, value in os.environ.items() if key not in _PRIVATE}
    python, wanted = folder / "bin" / "python", peers / f"{name}.txt"

    def run(*command: object) -> str:
        words = [str(word) for word in command]
        done = subprocess.run(words, env=environment, capture_output=True, text=True)
        if done.returncode:
            sys.exit(f"{' '.join(words)} failed:\n{done.stdout[-2000:]}{done.stderr[-2000:]}")
        return done.stdout

    installed = folder / "installed.txt"
    if not installed.exists() or installed.read_text() != wanted.read_text():
        print(f"Installing {name} ...", file=sys.stderr)
        run(sys.executable, "-m", "venv", "--clear", folder)
        run(python, "-m", "pip", "install", "-r", wanted)
        installed.write_text(wanted.read_text())
    return json.loads(run(python, peers / f"run_{script or name}.py", *arguments).splitlines()[-1])
