"""What a running robot's ROS graph tells about its cell."""

from __future__ import annotations

import re
import time
from collections.abc import Callable, Sequence
from importlib import import_module
from typing import Any

from rcl_interfaces.srv import GetParameters
from rclpy.node import Node
from std_msgs.msg import String

from calib_ros.basics.errors import CellError, listing
from calib_ros.capture.decoding import TYPES, numbers
from calib_ros.nodes.inputs.subscriptions import full_name, likely_topics, topics_of_type
from calib_ros.nodes.motion.trajectories import ACTION, TOPIC
from calib_ros.nodes.support import messages
from calib_ros.nodes.support.running import Session

_PATIENCE, _LISTENING = 10.0, 2.0  # seconds
_DISCOVERY = 3.5  # seconds; a process that DDS missed at first announces itself again after three
_TRACKER = re.compile(r"track|vicon|mocap|vrpn|qualisys|natnet|ndi|polaris|leica|faro|marker|tag")

_Heard = dict[str, list[Any]]  # messages, by topic


class GraphSurvey(Node):
    """It only listens. Where several topics would do, it asks rather than guesses."""

    def __init__(self, session: Session, namespace: str) -> None:
        super().__init__("init", namespace=namespace)
        self._session = session
        session.executor.add_node(self)

    def description(self) -> tuple[str, str]:
        """The URDF, and the name of the node that takes a new one, if any does."""
        heard: list[String] = []
        topic = full_name(self, "robot_description")
        self.create_subscription(String, topic, heard.append, messages.LATCHED)
        if not self._wait(lambda: heard, _PATIENCE):
            others = [
                t for t in topics_of_type(self, ["std_msgs/msg/String"]) if "description" in t
            ]
            hint = f"There is {listing(others)}: give its --namespace." if others else ""
            raise CellError(
                f"{topic} is silent. {hint or 'Start the robot, and check ROS_DOMAIN_ID.'}"
            )
        self._wait(lambda: False, _DISCOVERY)  # the rest of the graph
        owners = [
            f"{each.node_namespace.rstrip('/')}/{each.node_name}"
            for each in self.get_publishers_info_by_topic(topic)
        ]
        takers = [name for name in owners if self.parameter(name, "robot_description")]
        return heard[-1].data, next(iter(takers), "")

    def parameter(self, node: str, name: str) -> Any:
        """Another node's text, or list of texts; empty if it has none."""
        client = self.create_client(GetParameters, f"{node}/get_parameters")
        is_offered = client.srv_name in dict(self.get_service_names_and_types())
        if not self._wait(client.service_is_ready, _PATIENCE if is_offered else _LISTENING):
            return ""
        answer = client.call_async(GetParameters.Request(names=[name]))
        values = answer.result().values if self._wait(answer.done, _PATIENCE) else []
        return (
            next((each.string_value or list(each.string_array_value) for each in values), "") or ""
        )

    def joint_topics(self, joints: Sequence[str]) -> list[str]:
        def named(heard: _Heard) -> dict[str, set[str]]:
            return {
                topic: {name for state in own for name in state.name}
                for topic, own in heard.items()
                if not _is_own(topic)
            }

        def has_all(heard: _Heard) -> bool:
            return not set(joints).difference(*named(heard).values())

        names = named(self._listen(TYPES["joints"], has_all))
        found, missing = [], set(joints)
        usual = full_name(self, "joint_states")
        for topic in sorted(names, key=lambda t: (t != usual, -len(names[t] & set(joints)))):
            if names[topic] & missing:
                found.append(topic)
                missing -= names[topic]
        if missing:
            hint = likely_topics(self, TYPES["joints"])
            raise CellError(
                f"No topic gives {listing(sorted(missing))}. Check --base and --tip. {hint}"
            )
        return found

    def tracker(self, wanted: str, links: Sequence[str]) -> tuple[str, str]:
        """Its topic, and the type of measurement. A pose in a link's frame is the robot's own."""
        topic = wanted and full_name(self, wanted)

        def candidates(heard: _Heard) -> list[str]:
            if topic:
                return [topic] if heard.get(topic) else []
            frames = {t: own[0].header.frame_id.lstrip("/") for t, own in heard.items() if own}
            outside = [t for t, frame in frames.items() if frame not in links]
            return [t for t in outside if _TRACKER.search(t.lower())] or outside

        heard = self._listen(TYPES["position"], lambda heard: bool(candidates(heard)))
        if not topic:
            if len(likely := candidates(heard)) != 1:
                live = sorted(t for t, own in heard.items() if own)
                there = f"Poses come on {listing(live)}." if live else "No topic gives poses."
                raise CellError(f"Name the tracker with --tracker-topic. {there}")
            [topic] = likely
        # An instrument that reads only positions fills in one orientation for good.
        turns = {tuple(numbers(message)[3:6]) for message in heard.get(topic, ())}
        return topic, "position" if turns in ({()}, {(0, 0, 0)}) else "pose"

    def controller(self, joints: Sequence[str]) -> str:
        """The one that drives these joints; empty if there is none."""
        endings = (f"/{ACTION}/_action/status", f"/{TOPIC}")
        topics = [topic for topic, _ in self.get_topic_names_and_types() if not _is_own(topic)]
        served = [
            t
            for t in topics
            if (self.count_subscribers if t.endswith(TOPIC) else self.count_publishers)(t)
        ]
        names = sorted({t.removesuffix(end) for t in served for end in endings if t.endswith(end)})
        nodes = {
            f"{space.rstrip('/')}/{name}" for name, space in self.get_node_names_and_namespaces()
        }
        names = [
            n
            for n in names
            if n in nodes and set(self.parameter(n, "joints") or joints) >= set(joints)
        ]
        if len(names) > 1:
            # ros2_control lets only an active controller publish its state.
            states = self._listen(["control_msgs/msg/JointTrajectoryControllerState"])
            names = [
                n for n in names if any(own for t, own in states.items() if t.startswith(f"{n}/"))
            ] or names
        if len(names) > 1:
            raise CellError(f"Name the controller with --controller: {listing(names)}.")
        return next(iter(names), "")

    def _listen(
        self, types: Sequence[str], is_enough: Callable[[_Heard], bool] = lambda _: True
    ) -> _Heard:
        """A few messages of each topic of these types, also of those that turn up meanwhile."""
        heard: _Heard = {}
        subscriptions = []

        def follow_graph() -> _Heard:
            kinds = dict(self.get_topic_names_and_types())
            for topic in set(topics_of_type(self, types)) & set(kinds) - set(heard):
                own = heard[topic] = []
                for kind in set(kinds[topic]) & set(types):
                    package, _, name = kind.split("/")
                    if known := getattr(import_module(f"{package}.msg"), name, None):
                        subscriptions.append(
                            self.create_subscription(known, topic, own.append, messages.STREAM)
                        )
            return heard

        self._wait(lambda: is_enough(follow_graph()), _PATIENCE)
        self._wait(lambda: all(len(own) > 5 for own in follow_graph().values()), _LISTENING)
        for subscription in subscriptions:
            self.destroy_subscription(subscription)
        return heard

    def _wait(self, find: Callable[[], Any], timeout: float) -> bool:
        deadline = time.monotonic() + timeout
        self._session.spin(until=lambda: find() or time.monotonic() > deadline)
        if self._session.is_stopped:
            raise KeyboardInterrupt
        return bool(find())


def _is_own(topic: str) -> bool:
    return "/compensator/" in topic or topic.endswith("/corrected_joint_states")
