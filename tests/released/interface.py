"""Describe the public interface as plain data, and find what a later one has taken away."""

import argparse
import contextlib
import importlib.metadata
import inspect
from unittest import mock

import stingray_polarimetry as sp

_POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
_REQUIRED = "required"


def parameters(function):
    found = inspect.signature(function).parameters.values()
    return [
        [p.name, p.kind.name, _REQUIRED if p.default is p.empty else repr(p.default)] for p in found
    ]


def _is_ours(cls):
    return cls.__module__.startswith(sp.__name__)


def _members(cls):
    """Each public member that we define: its parameters, or None for an attribute."""
    ours = [base for base in cls.__mro__ if _is_ours(base)]
    names = {name for base in ours for name in (*vars(base), *inspect.get_annotations(base))}
    members = {name: getattr(cls, name, None) for name in sorted(names) if name[0] != "_"}
    return {name: parameters(m) if callable(m) else None for name, m in members.items()}


def _flags(entry_point):
    """A command's options, caught from its parser as it is about to parse."""
    with (
        mock.patch.object(
            argparse.ArgumentParser, "parse_intermixed_args", autospec=True, side_effect=SystemExit
        ) as parse,
        contextlib.suppress(SystemExit),
    ):
        entry_point.load()([])
    return {
        flag: [repr(action.nargs), repr(action.default), sorted(action.choices or [])]
        for action in parse.call_args.args[0]._actions
        for flag in action.option_strings or [action.dest]
    }


def describe():
    """One entry for each name, member and flag."""
    found = {}
    for name in sp.__all__:
        item = getattr(sp, name)
        is_class = inspect.isclass(item)
        found[name] = None if is_class and issubclass(item, Exception) else parameters(item)
        if is_class:
            found |= {f"{name}.{member}": value for member, value in _members(item).items()}
            bases = [b for b in item.__mro__[1:] if not _is_ours(b) or b.__name__ in sp.__all__]
            found |= {f"{name} is a {base.__name__}": None for base in bases}
    for command in importlib.metadata.distribution(sp.__name__).entry_points:
        found |= {f"{command.name} {flag}": value for flag, value in _flags(command).items()}
    return found


def _accepts_old_calls(old, new):
    def positional(listed):
        return [name for name, kind, _ in listed if kind in _POSITIONAL]

    now = {name: (kind, default) for name, kind, default in new}
    for name, kind, default in old:
        if name not in now or (kind.startswith("VAR") and now[name][0] != kind):
            return False
        if default != _REQUIRED and now.get(name)[1] != default:
            return False
    added = [now[name] for name in now.keys() - {name for name, *_ in old}]
    if any(default == _REQUIRED and not kind.startswith("VAR") for kind, default in added):
        return False
    return positional(new)[: len(positional(old))] == positional(old)


def _accepts_old_words(old, new):
    same_count = old[0] == new[0] or (old[0], new[0]) == ("None", "'+'")
    return same_count and old[1] == new[1] and (not new[2] or {*old[2]} <= {*new[2]})


def breaks(old, new):
    """The entries of ``old`` that a program could no longer rely on."""

    def holds(key):
        if key not in new:
            return False
        if old[key] is None or new[key] is None:
            return old[key] == new[key]
        return (_accepts_old_words if " " in key else _accepts_old_calls)(old[key], new[key])

    return [key for key in old if not holds(key)]
