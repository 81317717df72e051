"""Every released name, argument, member and flag is still there. More may be added."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from tests.released.surface import surface

RELEASES = [json.loads(path.read_text()) for path in Path(__file__).parent.glob("surface-*.json")]


@pytest.fixture(scope="module")
def now():
    return surface()


def released(topic):
    cases = [case for release in RELEASES for case in release[topic].items()]
    return pytest.mark.parametrize(("name", "then"), cases, ids=[name for name, _ in cases])


def assert_takes_the_old_calls(now, then):
    places = {name: place for place, (name, _, _) in enumerate(now)}
    for place, (name, kind, default) in enumerate(then):
        _, new_kind, new_default = now[places.pop(name)]
        assert default in (None, new_default), name
        if kind != "KEYWORD_ONLY":
            assert now[place][:2] == [name, kind]
        assert new_kind != "POSITIONAL_ONLY" or kind == new_kind
    assert [name for name, place in places.items() if now[place][2] is None] == []


@pytest.mark.parametrize(
    "changed",
    [
        [["a", "POSITIONAL_OR_KEYWORD", None], ["b", "POSITIONAL_OR_KEYWORD", "2"]],
        [["a", "POSITIONAL_OR_KEYWORD", None], ["b", "KEYWORD_ONLY", "1"]],
        [["b", "POSITIONAL_OR_KEYWORD", "1"], ["a", "POSITIONAL_OR_KEYWORD", None]],
        [["a", "POSITIONAL_OR_KEYWORD", None]],
    ],
    ids=["default", "kind", "order", "removed"],
)
def test_a_broken_call_is_noticed(changed):
    then = [["a", "POSITIONAL_OR_KEYWORD", None], ["b", "POSITIONAL_OR_KEYWORD", "1"]]
    with pytest.raises((AssertionError, KeyError)):
        assert_takes_the_old_calls(changed, then)


def test_names(now):
    assert {name for release in RELEASES for name in release["names"]} <= set(now["names"])
    assert RELEASES


@released("calls")
def test_arguments(now, name, then):
    assert_takes_the_old_calls(now["calls"][name], then)


@released("members")
def test_members(now, name, then):
    for member, arguments in then.items():
        if arguments is None:
            assert now["members"][name][member] is None
        else:
            assert_takes_the_old_calls(now["members"][name][member], arguments)


@released("bases")
def test_base_classes(now, name, then):
    assert set(then) <= set(now["bases"][name])


@released("flags")
def test_flags(now, name, then):
    assert set(then) <= set(now["flags"][name])


@pytest.mark.parametrize(
    "arguments",
    [["-c", "import mqh_opt.plot; print(mqh_opt.plot.curve)"], ["-m", "mqh_opt", "--help"]],
)
def test_the_two_public_module_paths(arguments):
    assert subprocess.check_output([sys.executable, *arguments], timeout=60)
