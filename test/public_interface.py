"""All that programs can rely on, as data. With a release first on the path, this prints its own."""

import argparse
import ast
import dataclasses
import inspect
import json
import re
from importlib import import_module
from pathlib import Path

import yaml

import calib_ros
from calib_ros import extension


def signature(function):
    """Each argument's name, kind and default."""
    return [
        [
            p.name,
            p.kind.name,
            None if p.default is p.empty else re.sub(" at 0x.*", "", repr(p.default)),
        ]
        for p in inspect.signature(function).parameters.values()
    ]


def python_names():
    calls, attributes, abstract = {}, [], {}
    for module in (calib_ros, extension):
        for name in module.__all__:
            found, title = getattr(module, name), f"{module.__name__}.{name}"
            attributes.append(title)
            if inspect.isfunction(found) or (inspect.isclass(found) and name != "CalibError"):
                calls[title] = signature(found)
            if inspect.isclass(found):
                abstract[title] = sorted(getattr(found, "__abstractmethods__", ()))
                fields = dataclasses.fields(found) if dataclasses.is_dataclass(found) else ()
                members = {*dir(found), *(field.name for field in fields)} - {*dir(Exception)}
                for member in sorted(each for each in members if not each.startswith("_")):
                    attributes.append(f"{title}.{member}")
                    if callable(method := getattr(found, member, None)):
                        calls[f"{title}.{member}"] = signature(method)
    return {"calls": calls, "attributes": attributes, "abstract": abstract}


def commands():
    parser = import_module("calib_ros.cli.arguments").parser()
    [chooser] = [each for each in parser._actions if isinstance(each, argparse._SubParsersAction)]
    return {
        name: {
            flag: {"required": action.required, "default": str(action.default)}
            for action in command._actions
            for flag in action.option_strings or [action.dest]
        }
        for name, command in chooser.choices.items()
    }


def fields(path):
    lines = (" ".join(line.partition("#")[0].split()) for line in path.read_text().splitlines())
    return [line for line in lines if line]


def launch_arguments(path):
    assignments = (n for n in ast.parse(path.read_text()).body if isinstance(n, ast.Assign))
    return [
        key.value for n in assignments if n.targets[0].id == "ARGUMENTS" for key in n.value.keys
    ]


def described():
    root = Path(calib_ros.__file__).parents[1]
    nodes = "".join(path.read_text() for path in (root / "calib_ros" / "nodes").rglob("*.py"))
    parameters = yaml.safe_load((root / "config" / "nodes.yaml").read_text())
    return {
        **python_names(),
        "commands": commands(),
        "interfaces": {
            path.name: fields(path)
            for kind in ("msg", "srv", "action")
            for path in sorted((root / kind).iterdir())
        },
        "topics_and_services": sorted(set(re.findall(r'"(~/\w+)"', nodes))),
        "parameters": {node: entry["ros__parameters"] for node, entry in parameters.items()},
        "launch": {p.name: launch_arguments(p) for p in sorted(root.glob("launch/*.launch.py"))},
    }


if __name__ == "__main__":
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in described().items())
    print("{", ",\n".join(lines), "}", sep="\n")
