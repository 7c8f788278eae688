"""YAML that Compose reads back as the values that it was given."""

import re
from collections.abc import Mapping

import yaml


class Interpolated(str):
    """Our own text, whose ${...} Compose is to fill in. In all other text a "$" stays a "$"."""


def to_yaml(document: Mapping[str, object]) -> str:
    return yaml.dump(dict(document), Dumper=_Dumper, sort_keys=False, width=1 << 30)


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: object) -> bool:
        # Each service can then be read, and edited, by itself.
        return True

    def increase_indent(self, flow: bool = False, indentless: bool = False) -> None:
        super().increase_indent(flow, indentless=False)


def _text(dumper: _Dumper, text: str) -> yaml.Node:
    if not isinstance(text, Interpolated):
        text = text.replace("$", "$$")
    style = None
    if "\n" in text:
        style = "|"
    elif re.match(r"[-+.]?\d", text):
        # PyYAML knows YAML 1.1's numbers, and Compose also takes 1e3 and 0o7 for numbers.
        style = '"'
    return dumper.represent_scalar("tag:yaml.org,2002:str", str(text), style)


def _row(dumper: _Dumper, items: tuple[object, ...]) -> yaml.Node:
    return dumper.represent_sequence("tag:yaml.org,2002:seq", items, flow_style=True)


_Dumper.add_representer(str, _text)
_Dumper.add_representer(Interpolated, _text)
_Dumper.add_representer(tuple, _row)
