"""`calib-ros init --from-graph`."""

import json
import tempfile
from argparse import Namespace
from pathlib import Path

from calib_ros.cli.needs_ros import importing_ros
from calib_ros.formats import templates
from calib_ros.formats.cell_file import load_cell
from calib_ros.formats.text_files import write_text
from calib_ros.urdf.tree import Tree


def cell_from_graph(options: Namespace) -> tuple[str, dict[str, str]]:
    """The cell file's text, and that of its URDF by name."""
    with importing_ros("--from-graph"):
        from calib_ros.nodes.inputs.graph_survey import GraphSurvey
        from calib_ros.nodes.support.running import ros_session

    name = f"{options.out.stem}.urdf"
    with ros_session([]) as session, tempfile.TemporaryDirectory() as scratch:
        survey = GraphSurvey(session, options.namespace or "/")
        urdf, publisher = survey.description()
        write_text(Path(scratch, name), urdf)
        text = templates.for_urdf(Path(scratch, name), Path(name), options.base, options.tip)
        write_text(Path(scratch, "cell.yaml"), text)
        joints = load_cell(Path(scratch, "cell.yaml")).joint_names
        prefix = publisher and survey.parameter(publisher, "frame_prefix")
        # A tracker may well name the fixed frame that the robot stands in.
        links = [prefix + link for link in Tree.from_text(urdf).links if link != "world"]
        joint_topics = survey.joint_topics(joints)
        tracker, kind = survey.tracker(options.tracker_topic, links)
        controller = options.controller or survey.controller(joints)
        sections = {
            "capture": {
                "joint_topics": " ".join(joint_topics),
                "tracker_topic": tracker,
            },
            "ros": {
                "controller": controller,
                "robot_state_publisher": publisher,
                "frame_prefix": prefix,
            },
        }
    lines = []
    for section, found in sections.items():
        own = [f"  {key}: {json.dumps(value)}" for key, value in found.items() if value]
        lines += [f"{section}:", *own] * bool(own)
    print("Found in the graph:", *(line for line in lines if line.startswith(" ")), sep="\n")
    print(f"  measurement: {kind}")
    if not controller:
        print("No trajectory controller was found, so you will have to move the robot yourself.")
    text = text.replace("  - type: pose  #", f"  - type: {kind}  #")
    return templates.with_sections(text, "\n".join(lines)), {name: urdf}
