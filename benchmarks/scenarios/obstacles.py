"""An arm with collision shapes among obstacles."""

from calib_ros import cell_from_dict
from scenarios.common import shipped

ALONG_X, ALONG_Y = "0 1.5708 0", "1.5708 0 0"
_CYLINDERS = {  # radius, length, centre, rotation
    "base_link": (0.07, 0.02, "0 0 0.01", "0 0 0"),
    "link_1": (0.06, 0.13, "0 0 0.09", "0 0 0"),
    "link_2": (0.05, 0.5, "-0.21 0 0.135", ALONG_X),
    "link_3": (0.04, 0.44, "-0.2 0 0.015", ALONG_X),
    "link_4": (0.035, 0.09, "0 0 0.11", ALONG_Y),
    "link_5": (0.035, 0.09, "0 0 0.095", ALONG_Y),
}
OBSTACLES = {
    "floor": 0,
    "boxes": [
        {"name": "pillar", "size": [0.15, 0.15, 2], "xyz": [0.5, 0.3, 1], "rpy": [0, 0, 0.4]},
        {"name": "pane", "size": [0.6, 0.004, 0.5], "xyz": [-0.3, -0.5, 0.25]},
    ],
}


def clad_arm(folder, obstacles=OBSTACLES):
    """The shipped UR5 with cylinders for links, and a mesh for its tool in a package."""
    plain = shipped("ur5")
    [text] = plain.urdf_files.values()
    shapes = {
        link: f'<origin xyz="{xyz}" rpy="{rpy}"/><geometry>'
        f'<cylinder radius="{radius}" length="{length}"/>'
        for link, (radius, length, xyz, rpy) in _CYLINDERS.items()
    }
    shapes["flange"] = (
        '<geometry><mesh filename="package://arm/tool.stl" scale="0.001 0.001 0.001"/>'
    )
    for link, shape in shapes.items():
        whole = f'<link name="{link}"><collision>{shape}</geometry></collision></link>'
        text = text.replace(f'<link name="{link}"/>', whole)
    (folder / "arm").mkdir(exist_ok=True)
    (folder / "arm" / "arm.urdf").write_text(text)
    corners = ["vertex 30 0 0", "vertex -20 25 0", "vertex -20 -25 0", "vertex 0 0 120"]
    facets = ["\n".join(corners[:left_out] + corners[left_out + 1 :]) for left_out in range(4)]
    solid = "".join(f"facet normal 0 0 0\nouter loop\n{f}\nendloop\nendfacet\n" for f in facets)
    (folder / "arm" / "tool.stl").write_text(f"solid tool\n{solid}endsolid tool\n")
    mechanism = {**plain.document["mechanism"], "file": str(folder / "arm" / "arm.urdf")}
    return cell_from_dict({**plain.document, "mechanism": mechanism, "obstacles": obstacles})
