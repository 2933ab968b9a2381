"""Nodes run as processes of their own, and are reached over real DDS."""

import importlib
import os
import uuid
from pathlib import Path

import pytest

# The variable's older name, which both Jazzy and Kilted read.
os.environ["FASTRTPS_DEFAULT_PROFILES_FILE"] = str(
    Path(__file__).parents[2] / "config" / "patient_services.xml"
)

try:
    for module in ("rclpy", "tf2_msgs.msg", "calib_ros.srv"):
        importlib.import_module(module)
except ImportError as error:
    if os.environ.get("CALIB_ROS_REQUIRE_ROS") or os.environ.get("CI"):
        raise
    pytest.skip(f"needs ROS 2 ({error}): use ./scripts/test", allow_module_level=True)

import rclpy
from bench import Bench


@pytest.fixture(scope="session")
def ros():
    rclpy.init()
    yield
    rclpy.shutdown()


@pytest.fixture
def bench(ros, tmp_path):
    made = Bench(f"/t{uuid.uuid4().hex[:8]}", tmp_path)
    yield made
    made.close()
