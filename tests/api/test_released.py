"""Programs written against the first release keep working. Its surface is listed in a fixture."""

import inspect
import json
from operator import attrgetter
from pathlib import Path

import pytest
import typer

import bigmlcd
from bigmlcd.cli.main import app
from bigmlcd.methods.registry import METHODS
from bigmlcd.options.declaring import declared

RELEASED = json.loads((Path(__file__).parents[1] / "fixtures/surface-v1.json").read_text())


@pytest.mark.parametrize("name", RELEASED["calls"])
def test_a_released_call_takes_its_arguments_by_place_and_by_name(name):
    signature, was = inspect.signature(attrgetter(name)(bigmlcd)), RELEASED["calls"][name]
    positional, keywords = was["positional"].split(), was["keywords"].split()
    assert {*positional, *keywords} <= signature.parameters.keys()
    bound = signature.bind(*positional, **{keyword: keyword for keyword in keywords})
    assert all(parameter == value for parameter, value in bound.arguments.items())


def test_released_classes_keep_their_attributes():
    for name, attributes in RELEASED["attributes"].items():
        assert name in bigmlcd.__all__
        assert {*attributes.split()} <= {*dir(getattr(bigmlcd, name))}


def test_each_method_keeps_its_options():
    for method, options in RELEASED["methods"].items():
        assert {*options.split()} <= declared(METHODS[method]).keys()


@pytest.mark.parametrize("name", RELEASED["commands"])
def test_a_released_command_keeps_its_flags(name):
    parameters = typer.main.get_command(app).commands[name].params
    is_switch = {flag: getattr(x, "is_flag", False) for x in parameters for flag in x.opts}
    was = RELEASED["commands"][name]
    expected = dict.fromkeys(was["switches"].split(), True)
    expected |= dict.fromkeys(was["with_values"].split(), False)
    assert {flag: is_switch.get(flag) for flag in expected} == expected
