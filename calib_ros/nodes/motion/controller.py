"""A joint trajectory controller, reached by its action where it has one, or else by its topic."""

from __future__ import annotations

from typing import Any

from action_msgs.msg import GoalStatus
from rclpy.action import ActionClient
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.node import Node
from trajectory_msgs.msg import JointTrajectory

from calib_ros.nodes.inputs.subscriptions import full_name, likely_topics
from calib_ros.nodes.motion.trajectories import ACTION, TOPIC, FollowJointTrajectory, fault_of


class SentGoal:
    """A goal that can be cancelled at any time, also before the controller has answered."""

    def __init__(self, client: ActionClient, goal: Any, feedback: Any = None) -> None:
        self._is_unwanted, self._ended = False, None
        self._answer = client.send_goal_async(goal, feedback)
        self._answer.add_done_callback(self._follow)

    @property
    def is_answered(self) -> bool:
        return bool(self._answer.done())

    @property
    def is_rejected(self) -> bool:
        return self.is_answered and not self._answer.result().accepted

    @property
    def outcome(self) -> Any:
        """With `status` and `result`; None until it has ended."""
        return self._ended.result() if self._ended is not None and self._ended.done() else None

    def cancel(self) -> None:
        self._is_unwanted = True
        if self._ended is not None and not self._ended.done():
            self._answer.result().cancel_goal_async()

    def _follow(self, _: Any) -> None:
        if not self.is_rejected:
            self._ended = self._answer.result().get_result_async()
            if self._is_unwanted:
                self.cancel()


class Controller:
    """Without a `name`, it is the one that the topic `joint_trajectory` is remapped to."""

    def __init__(self, node: Node, name: str) -> None:
        self._node, self.name = node, name
        topic = full_name(node, f"{name.rstrip('/')}/{TOPIC}" if name else TOPIC)
        self._commands = node.create_publisher(JointTrajectory, topic, 10)
        self._action_name = topic.removesuffix(TOPIC) + ACTION
        self._action: ActionClient | None = None
        self._goal: SentGoal | None = None
        self._listeners = 0  # of the topic, when the last trajectory was sent
        if FollowJointTrajectory is not None and topic.endswith(f"/{TOPIC}"):
            self._action = ActionClient(
                node,
                FollowJointTrajectory,
                self._action_name,
                callback_group=ReentrantCallbackGroup(),
            )

    def close(self) -> None:
        self._node.destroy_publisher(self._commands)
        if self._action is not None:
            self._action.destroy()

    @property
    def absence(self) -> str:
        """Why it cannot be commanded now, if so."""
        if self._has_action():
            return (
                ""
                if self._action and self._action.server_is_ready()
                else f"{self._action_name} does not answer."
            )
        if self._commands.get_subscription_count():
            return ""
        topic = self._commands.topic_name
        others = likely_topics(self._node, ["trajectory_msgs/msg/JointTrajectory"], heard=True)
        return f"No controller listens on {topic}. Check its name. {others}".strip()

    @property
    def is_working(self) -> bool:
        """Whether it has a goal that it has not ended. A topic cannot tell."""
        return self._goal is not None and not self._goal.is_rejected and not self._goal.outcome

    @property
    def may_have_missed(self) -> bool:
        """Whether the topic has gained a listener since the last trajectory went out on it.

        The ones before may have been recorders, with the controller not yet discovered.
        """
        return self._goal is None and self._commands.get_subscription_count() > self._listeners

    @property
    def fault(self) -> str:
        """What it has said against the last trajectory."""
        if self._goal is None:
            return ""
        if self._goal.is_rejected:
            return (
                f"{self._action_name} rejected the move. Check that the controller is active and "
                "has just the cell's joints; its log gives the reason."
            )
        outcome = self._goal.outcome
        if outcome and (outcome.status != GoalStatus.STATUS_SUCCEEDED or outcome.result.error_code):
            return f"{self._action_name} gave up the move ({fault_of(outcome.result)})."
        return ""

    def follow(self, trajectory: JointTrajectory) -> None:
        self._goal, self._listeners = None, self._commands.get_subscription_count()
        if self._has_action():
            self._goal = SentGoal(self._action, FollowJointTrajectory.Goal(trajectory=trajectory))
        else:
            self._commands.publish(trajectory)

    def stop(self, hold: JointTrajectory, *, insist: bool) -> None:
        """A cancelled goal holds the robot. If that has failed, `insist` uses the topic too."""
        if self._goal is not None:
            self._goal.cancel()
        if self._goal is None or (insist and self.is_working):
            self._commands.publish(hold)

    def _has_action(self) -> bool:
        if self._action is None:
            return False
        return bool(
            self._node.count_publishers(f"{self._action_name}/_action/status")
            or self._action.server_is_ready()
        )
