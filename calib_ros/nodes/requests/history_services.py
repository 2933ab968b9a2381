"""The services that read stored calibrations."""

from __future__ import annotations

from collections.abc import Callable

from rclpy.node import Node

from calib_ros.analysis.calibration import Calibration
from calib_ros.analysis.comparison import compare
from calib_ros.basics.errors import CalibError
from calib_ros.formats.calibration_file import format_calibration
from calib_ros.msg import Result
from calib_ros.nodes.support.serving import serve
from calib_ros.nodes.support.waiting import Waiter
from calib_ros.report.summary import comparison_summary
from calib_ros.srv import Compare, GetCalibration, ListCalibrations
from calib_ros.storage.calibration_store import CalibrationStore
from calib_ros.storage.results import format_parameters


class HistoryServices:
    def __init__(
        self,
        node: Node,
        waiter: Waiter,
        store: CalibrationStore,
        brief: Callable[[str, Calibration], Result],
    ) -> None:
        self._store, self._brief = store, brief
        for kind, name, work in (
            (GetCalibration, "~/get_calibration", self._get),
            (ListCalibrations, "~/list_calibrations", self._list),
            (Compare, "~/compare", self._compare),
        ):
            serve(node, kind, name, waiter.as_worker(work))

    def _get(self, request: GetCalibration.Request, response: GetCalibration.Response) -> None:
        name = request.name or self._store.applied() or self._store.newest()
        calibration = self._store.load(name)
        response.result = self._brief(name, calibration)
        response.calibration_json = format_calibration(calibration)
        response.urdf = calibration.model.urdf()
        response.parameters_yaml = format_parameters(calibration)

    def _list(self, _: ListCalibrations.Request, response: ListCalibrations.Response) -> None:
        faults = []
        for name in self._store.names():
            try:
                response.results.append(self._brief(name, self._store.load(name)))
            except CalibError as error:
                faults.append(str(error))
        response.message = " ".join([f"{len(response.results)} calibrations.", *faults])

    def _compare(self, request: Compare.Request, response: Compare.Response) -> None:
        old, new = (
            self._store.load(request.old_name),
            self._store.load(request.new_name or self._store.newest()),
        )
        found = compare(old.model, new.model, near=new.samples)
        response.message = comparison_summary(found)
        response.rms, response.worst, response.relative = found.rms, found.worst, found.relative
        response.names = [each.name for each in found.changes]
        response.changes = [each.change for each in found.changes]
        response.at_tool = [each.at_tool for each in found.changes]
