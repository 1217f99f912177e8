"""Prints what the code declares: commands, settings, tasks, and the Python names that it is given.

It is a program of its own, so that it can describe any release that is on PYTHONPATH.
"""

import inspect
import json
import sys
from decimal import Decimal
from importlib import import_module
from typing import Literal, get_args, get_origin

import typer
from celery import Celery

from tasks.celery_tasks import register
from worker.cli import app
from worker.settings import Settings

_PACKAGES = ("models", "tasks", "worker")
_PLAIN = (type(None), bool, int, float, str, tuple, Decimal)


def _facts(*facts):
    return "; ".join(filter(None, facts))


def _default(value):
    """Only a plain value: an object's text changes when its class grows."""
    return f"default {value!r}" if type(value) in _PLAIN else ""


def _choices(annotation):
    if get_origin(annotation) is Literal:
        return get_args(annotation)
    return [choice for inner in get_args(annotation) for choice in _choices(inner)]


def commands(command, path="fundsweep"):
    context = typer.Context(command)
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    members = {}
    for each in command.params:
        is_argument = each in arguments
        names = [f"argument {arguments.index(each)}"] if is_argument else each.opts
        facts = _facts(
            "required" if each.required else _default(each.default),
            "flag" if getattr(each, "is_flag", False) else "value",
            "repeats" if each.multiple or each.nargs == -1 else "",
            *(f"choice {choice}" for choice in _choices(each.type_descriptor.annotation)),
        )
        # One name of several is enough for a caller, so an added alias is not "now required".
        for place, name in enumerate([*names, *each.secondary_opts]):
            members[name] = facts.removeprefix("required; ") if place else facts
    yield f"command {path}", members
    for name in command.list_commands(context) if hasattr(command, "commands") else ():
        try:
            yield from commands(command.resolve_command(context, [name])[1], f"{path} {name}")
        except ImportError as error:
            yield f"broken {path} {name}", {"cause": str(error)}


def settings():
    prefix, fields = Settings.model_config["env_prefix"], Settings.model_fields
    members = {
        prefix + name.upper(): "required" if field.is_required() else _default(field.default)
        for name, field in fields.items()
    }
    yield "the settings", members


def celery_tasks():
    celery = Celery(set_as_current=False)
    register(celery, lambda: None)
    for name, task in celery.tasks.items():
        if not name.startswith("celery."):
            yield f"task {name}", _arguments(task.run)


def python_name(path):
    module, name = path.split(":")
    try:
        found = getattr(import_module(module), name)
    except (ImportError, AttributeError) as error:
        yield f"broken {path}", {"cause": str(error)}
        return
    yield f"python {path}", _arguments(found)
    if inspect.isclass(found):
        ours = [each for each in found.__mro__ if each.__module__.startswith(_PACKAGES)]
        public = sorted({key for each in ours for key in vars(each) if not key.startswith("_")})
        methods = [key for key in public if inspect.isroutine(getattr(found, key))]
        fields = {key for each in ours for key in inspect.get_annotations(each)}
        attributes = sorted(key for key in fields.union(public) if not key.startswith("_"))
        yield f"python {path} attributes", dict.fromkeys(attributes, "")
        if caught_as := [each.__name__ for each in found.__mro__ if issubclass(each, Exception)]:
            yield f"python {path} caught as", dict.fromkeys(caught_as, "")
        for method in methods:
            yield f"python {path} method {method}", _arguments(getattr(found, method))


def _arguments(function):
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:  # an exception that keeps Python's own constructor
        return {}
    members = {}
    for place, each in enumerate(each for each in parameters if each.name != "self"):
        if each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD):
            members["*" if each.kind == each.VAR_POSITIONAL else "**"] = ""
        elif not each.name.startswith("_"):
            members[each.name] = _facts(
                "required" if each.default is each.empty else _default(each.default),
                f"position {place}" if each.kind != each.KEYWORD_ONLY else "",
                "by name" if each.kind != each.POSITIONAL_ONLY else "",
            )
    return members


if __name__ == "__main__":
    parts = [commands(typer.main.get_command(app)), settings(), celery_tasks()]
    parts += map(python_name, sys.argv[1:])
    print(json.dumps({owner: members for part in parts for owner, members in part}))
