"""For the commands that talk to nodes."""

from collections.abc import Iterator
from contextlib import contextmanager

from calib_ros.basics.errors import CalibError


@contextmanager
def importing_ros(command: str) -> Iterator[None]:
    try:
        yield
    except ImportError as error:
        raise CalibError(
            f"{command} needs ROS 2 and this package's interfaces ({error}). Source a workspace "
            "that has built calib_ros, or start it through ./scripts/run in a clone."
        ) from error
