"""A declared option is a flag, a typed keyword and a line of its function's docstring."""

import doctest
import inspect

import pytest
import typer

import bigmlcd
from bigmlcd.cli.main import app
from bigmlcd.options.declaring import flag

PUBLIC = [getattr(bigmlcd, name) for name in bigmlcd.__all__]
FUNCTIONS = [function for function in PUBLIC if inspect.isfunction(function)]
WITH_OPTIONS = [function for function in FUNCTIONS if hasattr(function, "declared_options")]
METHODS = [x for x in vars(bigmlcd.Result).values() if inspect.isfunction(x)]
WITH_EXAMPLES = [x for x in PUBLIC + METHODS if ">>>" in (x.__doc__ or "")]
COMMANDS = {"import_network": "import", "write_report": "report", "run_job": "run"}


def name_of(function):
    return function.__name__


@pytest.mark.parametrize("function", WITH_OPTIONS, ids=name_of)
def test_the_typed_keywords_are_the_declared_options(function):
    declared = {entry.name for entry in function.declared_options}
    assert declared <= function.typed_options, "Add it to the TypedDict beside its dataclass."
    # One TypedDict serves all methods, and `scan` runs only some.
    others = {entry.name for entry in bigmlcd.detect.declared_options}
    assert function.typed_options <= declared | (others if function is bigmlcd.scan else set())


@pytest.mark.parametrize("function", WITH_OPTIONS, ids=name_of)
def test_each_option_is_a_flag_and_is_documented(function):
    commands = typer.main.get_command(app).commands
    command = commands.get(COMMANDS.get(function.__name__, function.__name__), commands["info"])
    flags = {name for parameter in command.params for name in parameter.opts}
    for entry in function.declared_options:
        assert (flag(entry.name) in flags) != entry.python_only
        assert f"\n{entry.name}\n" in function.__doc__
        assert entry.name in inspect.signature(function).parameters


@pytest.mark.parametrize("function", FUNCTIONS, ids=name_of)
def test_docstrings_have_their_sections(function):
    for section in ("Parameters", "Returns", "Examples"):
        assert f"\n{section}\n{'-' * len(section)}\n" in inspect.getdoc(function)


@pytest.mark.parametrize("public", WITH_EXAMPLES, ids=name_of)
def test_the_examples_run(public, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"bigmlcd": bigmlcd}
    example = doctest.DocTestParser().get_doctest(public.__doc__, names, public.__name__, None, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted
    assert not failed
