"""A platform on legs, which a URDF can show only by its joint centres."""

from abc import abstractmethod

from calib_ros.arrays import Array
from calib_ros.mechanisms.mechanism import Mechanism
from calib_ros.urdf.builder import UrdfBuilder


class Platform(Mechanism):
    floats_in_urdf = True

    @abstractmethod
    def joint_frames(self, values: Array) -> tuple[Array, Array]:
        """(legs, 4, 4) each: the legs' lower joints in the base, and their upper ones in the tip."""

    def urdf(self, values: Array) -> str:
        builder = UrdfBuilder("platform", self.base_link)
        builder.add_floating(self.base_link, self.tip_link)
        for leg, lower, upper in zip(self.joints.names, *self.joint_frames(values), strict=True):
            builder.add_fixed(self.base_link, f"{leg}_base", lower)
            builder.add_fixed(self.tip_link, f"{leg}_platform", upper)
        return builder.text()
