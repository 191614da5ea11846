"""Shapes the docstrings for the API reference, as an extension of Griffe."""

import ast
import re
from typing import Any

import griffe

# What one package offers to another, and no user needs.
INTERNAL = """
    actions branches elements follows_temperature
    added_parameters after_train ageing aimed batching bind calibrated cells_of equations feeds
    fixed_adc_range fresh given_temperature has_gate history identity model_config on_floats on_tiles
    own_temperature periphery placed programmed runner samples selection sheet standing_for stuck_cells
    stuck_weights surroundings technology transfer verified wiring with_layers with_periphery
"""
TERM = re.compile(r"(?:^|(?<=\. ))(\w+(?:, \w+)*): ", re.MULTILINE)


class Shape(griffe.Extension):
    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        """Lines such as `seed: of everything random.` become a list."""
        if obj.docstring:
            head, *rest = obj.docstring.value.split("\n\n")
            obj.docstring.value = "\n\n".join([head, *(TERM.sub(r"\n\n- `\1`: ", part) for part in rest)])

    def on_attribute_instance(self, *, node: Any, attr: griffe.Attribute, **_: Any) -> None:
        """A device's parameter shows its default, its unit and its meaning."""
        call = getattr(node, "value", None)
        if isinstance(call, ast.Call) and getattr(call.func, "id", "") == "parameter":
            attr.value, unit, meaning = ast.unparse(call.args[0]), *map(ast.literal_eval, call.args[1:3])
            attr.docstring = griffe.Docstring(f"{meaning} ({unit})", parent=attr)

    def on_class(self, *, cls: griffe.Class, **_: Any) -> None:
        """A built-in device's parameters have their own page, and a dataclass's fields its signature."""
        is_built_in = cls.name != "Device" and {"name", "model"} <= set(cls.members)
        for name, member in list(cls.members.items()):
            is_declaration = is_built_in and not (member.is_function and member.docstring)
            is_field = "dataclass" in cls.labels and "instance-attribute" in member.labels
            is_private = name.startswith("_") and name not in ("__init__", "__call__")
            if name in INTERNAL.split() or is_declaration or is_field or is_private:
                del cls.members[name]
