import os

import pytest

from calib_ros.cli.main import main
from calib_ros.isolation import isolated_environment

# Before anything imports ROS, and inherited by every process that a test starts.
os.environ.update(isolated_environment())


@pytest.fixture
def cli(capsys):
    """Runs `calib-ros`. Gives its exit code, standard output and standard error."""

    def run(*arguments):
        code = main([str(argument) for argument in arguments])
        return code, *capsys.readouterr()

    return run
