import os

import pytest

from calib_ros.cli.main import main
from calib_ros.isolation import isolated_environment
from calib_ros.runtime.threads import use_one_thread

# Before anything imports ROS or NumPy, and inherited by every process that a test starts.
os.environ.update(isolated_environment())
use_one_thread()


@pytest.fixture
def cli(capsys):
    """Runs `calib-ros`. Gives its exit code, standard output and standard error."""

    def run(*arguments):
        code = main([str(argument) for argument in arguments])
        return code, *capsys.readouterr()

    return run
