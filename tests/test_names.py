"""One name means one thing."""

import ast
from collections import Counter
from pathlib import Path

import wdn_epanet


def public_names(path):
    for node in ast.parse(path.read_text(encoding="utf-8")).body:
        if isinstance(node, ast.ClassDef):
            yield node.name
        elif isinstance(node, ast.Assign):
            yield from (each.id for each in node.targets if isinstance(each, ast.Name) and each.id.isupper())


def test_no_two_modules_define_a_public_class_or_constant_of_the_same_name():
    names = Counter(name for path in Path(wdn_epanet.__file__).parent.rglob("*.py") for name in public_names(path))
    assert len(names) > 100
    assert [name for name, count in names.items() if count > 1 and not name.startswith("_")] == []
