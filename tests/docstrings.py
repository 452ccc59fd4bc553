"""The public API's docstrings: read from the source, so that a broker's adapter needs no broker, and run."""

import ast
import doctest
import inspect
import re
from pathlib import Path

import numpy as np

import broker_filter

PACKAGE = Path(broker_filter.__file__).parent
FLAGS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE


def public_definitions():
    """The syntax tree of each exported class and function, by name."""
    homes = [(Path(inspect.getfile(getattr(broker_filter, name))), [name]) for name in broker_filter.__all__]
    homes += [(path, exported_by(path)) for path in sorted((PACKAGE / "plugins").rglob("*.py"))]
    return {
        node.name: node
        for path, names in homes
        for node in ast.parse(path.read_text("utf-8")).body
        if isinstance(node, ast.ClassDef | ast.FunctionDef) and node.name in names
    }


def exported_by(path):
    listed = re.search(r"^__all__ = (\[.*?\])", path.read_text("utf-8"), re.DOTALL | re.MULTILINE)
    return ast.literal_eval(listed[1]) if listed else []


def faults_of(node):
    """What keeps a class's or a function's docstrings from being complete, in NumPy's style."""
    if isinstance(node, ast.FunctionDef):
        return function_faults(node, node.name)
    sections = sections_of(node)
    described = sections.get("Attributes", "") + sections.get("Parameters", "")
    faults = unlisted(node.name, fields_of(node), described) + missing_example(node.name, sections)
    for method in methods_of(node):
        name = f"{node.name}.{method.name}"
        if method.name == "__init__" and not (ast.get_docstring(method) or "").startswith("Internal"):
            faults += unlisted(name, arguments_of(method), described)
        elif not method.name.startswith("_"):
            faults += function_faults(method, name)
    return faults


def function_faults(node, name):
    if not ast.get_docstring(node):
        return [f"{name} has no docstring"]
    if any("property" in ast.unparse(decorator) for decorator in node.decorator_list):
        return []
    sections = sections_of(node)
    faults = unlisted(name, arguments_of(node), sections.get("Parameters", ""))
    if ast.unparse(node.returns) == "None" and not arguments_of(node):
        return faults  # A hook that only its host calls.
    if ast.unparse(node.returns) != "None" and not sections.keys() & {"Returns", "Yields"}:
        faults.append(f"{name} has no Returns")
    return faults + missing_example(name, sections)


def missing_example(name, sections):
    examples = doctest.DocTestParser().get_examples(sections.get("Examples", ""))
    runs = any(not example.options.get(doctest.SKIP) for example in examples)
    return [] if runs else [f"{name} has no example that runs"]


def unlisted(owner, names, section):
    entries = re.findall(r"^\*{0,2}(\w[\w, ]*?)(?: :.*)?$", section, re.MULTILINE)
    listed = {name.strip() for entry in entries for name in entry.split(",")}
    return [f"{owner} does not describe {name}" for name in names if name not in listed]


def sections_of(node):
    _, *parts = re.split(r"^(\w[\w ]+)\n-{3,}\n", (ast.get_docstring(node) or "") + "\n", flags=re.MULTILINE)
    return dict(zip(parts[::2], parts[1::2], strict=True))


def methods_of(node):
    return [child for child in node.body if isinstance(child, ast.FunctionDef)]


def fields_of(node):
    """A record's fields or an enumeration's members. What only a host reads of an adapter is left out."""
    is_enumeration = any("Enum" in ast.unparse(base) for base in node.bases)
    names = [
        ast.unparse(child.targets[0] if is_enumeration else child.target)
        for child in node.body
        if isinstance(child, ast.Assign if is_enumeration else ast.AnnAssign)
        and "ClassVar" not in ast.unparse(child)
    ]
    return [name for name in names if not name.startswith("_")]


def arguments_of(function):
    names = [node.arg for node in ast.walk(function.args) if isinstance(node, ast.arg)]
    return [name for name in names if name not in ("self", "cls")]


def run_examples(public, **names):
    """Run the examples of a class, function or module, which may use NumPy, the exports and `names`."""
    names = {"np": np, **{name: getattr(broker_filter, name) for name in broker_filter.__all__}, **names}
    runner, report = doctest.DocTestRunner(optionflags=FLAGS, verbose=False), []
    for test in doctest.DocTestFinder().find(public, extraglobs=names):
        runner.run(test, out=report.append)
    assert runner.tries, f"{public} has no example"
    assert not runner.failures, "".join(report)
