"""Keeping a robot_state_publisher on the calibrated URDF."""

from __future__ import annotations

from rcl_interfaces.srv import SetParameters
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.exceptions import InvalidServiceNameException
from rclpy.node import Node
from rclpy.parameter import Parameter

from calib_ros.errors import CalibError, CellError
from calib_ros.nodes.waiting import Waiter, steady_timer

_TIMEOUT = 2.0


class DescriptionSetter:
    """Sets `robot_description` on a node, and again whenever that node appears anew."""

    def __init__(self, node: Node, waiter: Waiter, target: str) -> None:
        self._node, self._waiter, self._target = node, waiter, target
        self._urdf = ""
        self._is_settled = True
        self.failure = ""
        try:
            self._client = node.create_client(
                SetParameters, f"{target}/set_parameters", callback_group=ReentrantCallbackGroup()
            )
        except InvalidServiceNameException as error:
            raise CellError(
                f"`robot_state_publisher` is '{target}', which is no node's name."
            ) from error
        steady_timer(node, 0.5, self._watch)

    def want(self, urdf: str) -> None:
        """Set it as soon as the node is there."""
        self._urdf, self._is_settled = urdf, False

    async def send(self) -> None:
        """Try now. `failure` tells what came of it."""
        self._is_settled = True
        value = Parameter("robot_description", value=self._urdf).to_parameter_msg()
        try:
            request = SetParameters.Request(parameters=[value])
            [result] = (await self._waiter.call(self._client, request, _TIMEOUT)).results
        except CalibError:
            self._is_settled = False
            self.failure = f"{self._target} does not answer. It gets the URDF when it does."
        else:
            self.failure = (
                "" if result.successful else f"{self._target} refused the URDF: {result.reason}"
            )
        if self.failure:
            self._node.get_logger().warning(self.failure)

    def _watch(self) -> None:
        if not self._client.service_is_ready():
            self._is_settled = False
        elif self._urdf and not self._is_settled:
            self._is_settled = True
            self._node.executor.create_task(self.send)
