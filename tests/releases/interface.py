"""Describe the public interface as JSON: python tests/releases/interface.py > FILE"""

import inspect
import json

import pymc_fssm as fs
from pymc_fssm.cli.arguments import build_parser


def parameters(function):
    """Return the names that may be given by position, in order, and all that may be named."""
    listed = inspect.signature(function).parameters.values()
    named = [p for p in listed if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)]
    return {
        "positional": [p.name for p in named if p.kind == p.POSITIONAL_OR_KEYWORD],
        "keywords": [p.name for p in named],
        "required": [p.name for p in named if p.default is p.empty],
    }


def signatures():
    found = {}
    public = {name: getattr(fs, name) for name in fs.__all__}
    public |= {f"lags.{name}": getattr(fs.lags, name) for name in fs.lags.__all__}
    for name, member in public.items():
        is_error = inspect.isclass(member) and issubclass(member, Exception)
        found[name] = parameters(member) if callable(member) and not is_error else None
        if inspect.isclass(member) and not is_error and not name.endswith("Step"):
            for attribute in vars(member):
                if not attribute.startswith("_"):
                    value = getattr(member, attribute)
                    found[f"{name}.{attribute}"] = parameters(value) if callable(value) else None
    return found


def flags():
    """Return each command's flags, with the choices of those that have some."""
    (commands,) = build_parser()._subparsers._group_actions
    return {
        command: {
            flag: list(action.choices or [])
            for action in parser._actions
            for flag in action.option_strings
        }
        for command, parser in commands.choices.items()
    }


if __name__ == "__main__":
    print(json.dumps({"signatures": signatures(), "flags": flags()}, indent=1))
