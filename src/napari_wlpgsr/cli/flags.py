"""The command's flags for the options, made from their fields and `SPECS`."""

import dataclasses
import os
import typing
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, TypeVar

import click

from napari_wlpgsr.io.location import Location, local_path, located
from napari_wlpgsr.options import SPECS, Options

_Command = TypeVar("_Command", bound=Callable[..., Any])


class UserPath(click.ParamType):  # type: ignore[type-arg]
    """A path, in which "~" is the home folder also where no shell has expanded it."""

    name = "path"

    def __init__(self, *, or_url: bool = False) -> None:
        self._or_url = or_url

    def convert(self, value: Any, param: Any, ctx: Any) -> Location:
        """As a `Path`, or as a `Url` where that may be given."""
        return located(value) if self._or_url else local_path(value)


class _Numbers(click.ParamType):  # type: ignore[type-arg]
    name = "float[,float...]"

    def convert(self, value: Any, param: Any, ctx: Any) -> list[float]:
        parts: list[Any] = str(value).split(",")
        return [click.FLOAT.convert(part, param, ctx) for part in parts]


def option_flags(names: Iterable[str]) -> Callable[[_Command], _Command]:
    """Give a command the flags of these options. One that is not given is passed as `None`."""
    fields = {field.name: field for field in dataclasses.fields(Options)}

    def decorate(command: _Command) -> _Command:
        for name in reversed(list(names)):
            command = _flag(fields[name])(command)
        return command

    return decorate


def given(values: dict[str, Any]) -> dict[str, Any]:
    """Without the flags that were left out, whose defaults are not the command's to know."""
    return {name: value for name, value in values.items() if value is not None}


def _flag(field: dataclasses.Field[Any]) -> Callable[[_Command], _Command]:
    spec, default, flag = SPECS[field.name], field.default, field.name.replace("_", "-")
    kinds = typing.get_args(field.type) if _is_union(field.type) else (field.type,)
    text = f"{spec.help} {spec.values}".rstrip()
    text += f"  [default: {default}]" * (default is not None)
    choices = [choice for choice in (spec.choices or {}).values() if choice is not None]
    how: dict[str, Any] = {}
    if bool in kinds:
        return click.option(f"--{flag}/--{spec.opposite or f'no-{flag}'}", default=None, help=text)
    if choices and isinstance(default, str):
        how = {"type": click.Choice(choices, case_sensitive=False)}
    elif Sequence[float] in kinds:
        how = {"type": _Numbers()}
    elif float in kinds or int in kinds:
        how = {"type": float if float in kinds else int}
    elif choices:  # Only the usual values. The option's own check knows the rest.
        how = {"metavar": f"[{'|'.join(map(str, choices))}]"}
    elif parts := next((typing.get_args(k) for k in kinds if typing.get_origin(k) is tuple), None):
        how = {"type": parts, "metavar": " ".join("N" * len(parts))}
    elif any(kind is Path or typing.get_origin(kind) is os.PathLike for kind in kinds):
        how = {"type": UserPath(), "metavar": "FILE"}
    return click.option(f"--{flag}", help=text, **how)


def _is_union(annotation: Any) -> bool:
    return typing.get_origin(annotation) in (typing.Union, type(int | str))
