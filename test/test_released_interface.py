"""A program that was written against a release keeps working."""

import json

import pytest
from cells import FIXTURES
from public_interface import described

NOW = json.loads(json.dumps(described()))


@pytest.fixture(params=sorted(FIXTURES.glob("releases/*.json")), ids=lambda path: path.stem)
def released(request):
    return json.loads(request.param.read_text())


def test_python_names_stay(released):
    assert sorted(set(released["attributes"]) - set(NOW["attributes"])) == []


def test_old_calls_mean_the_same(released):
    for name, arguments in released["calls"].items():
        by_name = {own[0]: own for own in NOW["calls"][name]}
        for place, (argument, kind, default) in enumerate(arguments):
            assert argument in by_name, name
            assert kind == "KEYWORD_ONLY" or NOW["calls"][name][place][:2] == [argument, kind], name
            assert default in (None, by_name.pop(argument)[2]), (name, argument)
        assert all(default or "VAR" in kind for _, kind, default in by_name.values()), name


def test_a_subclass_needs_no_new_method(released):
    for name, methods in released["abstract"].items():
        assert set(NOW["abstract"][name]) <= set(methods), name


def test_commands_take_their_old_flags_and_need_no_new_one(released):
    for name, flags in released["commands"].items():
        own = NOW["commands"][name]
        assert {flag: own[flag]["default"] for flag in flags} == {
            flag: each["default"] for flag, each in flags.items()
        }
        assert all(flags.get(f, {}).get("required") for f in own if own[f]["required"]), name


def test_messages_services_and_actions_keep_their_fields(released):
    assert released["interfaces"].items() <= NOW["interfaces"].items()


def test_nodes_keep_their_topics_services_and_parameters(released):
    assert set(released["topics_and_services"]) <= set(NOW["topics_and_services"])
    for node, defaults in released["parameters"].items():
        assert {name: NOW["parameters"][node].get(name) for name in defaults} == defaults, node


def test_launch_files_keep_their_arguments(released):
    for name, arguments in released["launch"].items():
        assert set(arguments) <= set(NOW["launch"][name]), name
