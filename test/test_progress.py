import contextlib
import io
import threading

from scenarios.common import shipped

from calib_ros import SimulatedCell, calibrate
from calib_ros.runtime.progress import Activity, doing, shown_on


class Terminal(io.StringIO):
    def __init__(self, is_terminal=True):
        super().__init__()
        self.is_terminal, self.written = is_terminal, threading.Event()

    def isatty(self):
        return self.is_terminal

    def write(self, text):
        self.written.set()
        return super().write(text)


class Spy(contextlib.nullcontext):
    def __enter__(self):
        self.enter_result()


def test_long_work_shows_its_stage_and_leaves_a_clean_line():
    with shown_on(terminal := Terminal(), after=0.0), doing("Calibrating"), doing("fitting"):
        assert terminal.written.wait(30)
    *_, shown, _, cleared, end = terminal.getvalue().split("\r")
    assert shown.startswith("Calibrating") and cleared.isspace() and not end


def test_a_calibration_names_its_stages():
    simulated = SimulatedCell(shipped("ur5", mechanism={"joint_terms": ["map"]}))
    samples = simulated.samples(60)
    activity, stages = Activity(), []
    activity.lock = Spy(lambda: stages.append(activity.stages))
    with activity.followed():
        calibrate(simulated.cell, samples)
    assert {("Calibrating", "trying the joint term map"), ("Calibrating", "cross-validating")} <= {
        *stages
    }


def test_short_work_and_a_pipe_show_nothing():
    for stream, after in ((Terminal(), 1e3), (Terminal(is_terminal=False), 0.0)):
        with shown_on(stream, after=after), doing("Calibrating"):
            assert not stream.written.wait(0.3)
