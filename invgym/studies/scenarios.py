"""A scenario is an environment with its parameters. It is named by an environment, an instance or a TOML file."""

import codecs
import json
import os
import sys
import tomllib
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from importlib import import_module
from pathlib import Path
from typing import Any

import gymnasium as gym

from invgym.envs import registry
from invgym.errors import InputError
from invgym.files import write_text
from invgym.studies.suites import INSTANCES

FORMAT = 1
MAX_FILE_BYTES = 50_000_000


@dataclass(frozen=True)
class Scenario:
    name: str
    env: str  # a registered name such as "Backlog-v0", or module:Class for a system of the user's own
    parameters: dict[str, Any] = field(default_factory=dict)

    def make(self, **options: Any) -> gym.Env[Any, Any]:
        name = registry.find(self.env)
        if name is None and ":" not in self.env:
            raise _unknown(self.env)
        env_id = f"{registry.NAMESPACE}/{name}" if name else registry.register(import_object(self.env))
        arguments = self.parameters | options
        if reserved := {"id", "system"} & set(arguments):
            raise InputError(f"{self.env} has no parameter {reserved.pop()}")
        return gym.make(env_id, **arguments)

    def save(self, path: str | os.PathLike[str]) -> None:
        import tomli_w

        given = {name: value for name, value in self.parameters.items() if value is not None}
        write_text(
            path, tomli_w.dumps({"format": FORMAT, "name": self.name, "env": self.env, "parameters": given})
        )


def make(scenario: str | os.PathLike[str], **parameters: Any) -> gym.Env[Any, Any]:
    """`gymnasium.make` for an environment's name in any letter case, a named instance or a TOML file."""
    return load_scenario(os.fspath(scenario)).make(**parameters)


def load_scenario(text: str, overrides: Iterable[str] = ()) -> Scenario:
    """`overrides` are "name=value" settings, each value in TOML or JSON, or a bare word."""
    scenario = _find(text.strip())
    changes = dict(map(_setting, overrides))
    if not changes:
        return scenario
    label = ", ".join(f"{name}={json.dumps(value, default=str)}" for name, value in changes.items())
    return replace(scenario, name=f"{scenario.name} ({label})", parameters=scenario.parameters | changes)


def _find(text: str) -> Scenario:
    if name := registry.find(text):
        return Scenario(name, name)
    if (spelled := text.lower().replace("_", "-")) in INSTANCES:
        return Scenario(spelled, INSTANCES[spelled].env, dict(INSTANCES[spelled].parameters))
    if text.lower().endswith(".toml") or os.path.isfile(text):  # noqa: PTH113 (Path raises on overlong names)
        return _read(Path(text))
    if ":" in text:
        return Scenario(text.rpartition(":")[2], text)
    raise _unknown(text)


def _unknown(text: str) -> InputError:
    names = {name.lower().removesuffix("-v0"): name for name in (*registry.BUILT_IN, *INSTANCES)}
    guess = "".join(f" Did you mean {names[close]}?" for close in get_close_matches(text.lower(), names, 1))
    return InputError(
        f"{text!r} is not an environment, a named instance or a file.{guess} See `invgym list`."
    )


def _read(path: Path) -> Scenario:
    try:
        if path.stat().st_size > MAX_FILE_BYTES:
            raise InputError(
                f"{path} is larger than the {MAX_FILE_BYTES // 10**6} MB that a scenario file may be"
            )
        document = tomllib.loads(_decode(path.read_bytes()))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except (tomllib.TOMLDecodeError, UnicodeError) as error:
        raise InputError(f"{path} is not valid TOML: {error}") from None
    if (version := document.pop("format", FORMAT)) != FORMAT:
        raise InputError(
            f"{path} has format {version!r}, and this invgym reads format {FORMAT}; upgrade invgym"
        )
    env, name, table = (
        document.pop("env", None),
        document.pop("name", path.stem),
        document.pop("parameters", {}),
    )
    if not isinstance(env, str) or not isinstance(table, dict):
        raise InputError(f'{path} needs a line such as env = "Backlog-v0", and then a [parameters] table')
    if twice := set(document) & set(table):
        raise InputError(f"{path} gives {twice.pop()} twice")
    if env.lower() in INSTANCES:
        env, table = INSTANCES[env.lower()].env, INSTANCES[env.lower()].parameters | document | table
    return Scenario(str(name), registry.find(env) or env, document | table)


def _decode(raw: bytes) -> str:
    marks = {codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16"}
    try:
        text = raw.decode(next((name for mark, name in marks.items() if raw.startswith(mark)), "utf-8-sig"))
    except UnicodeDecodeError:
        text = raw.decode(
            "cp1252"
        )  # only names and comments can be outside ASCII, so no figure can be misread
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _setting(text: str) -> tuple[str, Any]:
    name, equals, value = (part.strip() for part in text.partition("="))
    if not (name and equals):
        raise InputError(f"--set {text}: write it as name=value, for example --set demand=6")
    words = {"true": True, "false": False, "none": None}
    for parse in (json.loads, lambda text: tomllib.loads(f"value = {text}")["value"], float):
        try:
            return name, parse(value)
        except ValueError:
            continue
    return name, words.get(value.lower(), value)


def import_object(path: str) -> Any:
    """The object that ``module:name`` or ``file.py:name`` points to. Modules are sought in the working folder too."""
    place, _, name = path.rpartition(":")
    folder, module = (Path(place).parent, Path(place).stem) if place.endswith(".py") else (Path(), place)
    if str(folder.resolve()) not in sys.path:
        sys.path.append(str(folder.resolve()))
    try:
        found = import_module(module)
    except Exception as error:
        raise InputError(f"cannot import {place!r} for {path}: {type(error).__name__}: {error}") from error
    if not hasattr(found, name):
        raise InputError(f"{found.__name__} ({getattr(found, '__file__', 'built in')}) has no {name!r}")
    return getattr(found, name)
