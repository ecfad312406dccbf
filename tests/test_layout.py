"""The package's modules import in one direction only."""

import ast
from graphlib import TopologicalSorter

import pytest
from conftest import ROOT

STAGES = """exceptions thresholds _runtime expressions shapes problem mesh cut quadrature assembly
forms solvers analysis io driver fem cli __main__""".split()  # noqa: SIM905


def import_graph(package):
    """Map each module to those it imports anywhere: at its top, in a function, or for types."""
    files = {
        ".".join(path.relative_to(package).with_suffix("").parts).removesuffix(".__init__"): path
        for path in package.rglob("*.py")
    }
    del files["__init__"]  # it only names what the others define
    graph = {}
    for module, path in files.items():
        names = set()
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                assert not node.level, f"{module} has a relative import"
                names |= {node.module, *(f"{node.module}.{alias.name}" for alias in node.names)}
            elif isinstance(node, ast.Import):
                names |= {alias.name for alias in node.names}
        graph[module] = {name[6:] for name in names if name.startswith("cutdg.")} & files.keys()
    return graph


def check(graph):
    TopologicalSorter(graph).prepare()
    for module, imported in graph.items():
        own = STAGES.index(module.split(".")[0])
        later = [name for name in imported if STAGES.index(name.split(".")[0]) > own]
        if later:
            raise ValueError(f"{module} imports the later {later}")


def test_no_module_imports_a_later_stage_or_itself_by_any_path():
    graph = import_graph(ROOT / "cutdg")
    assert "cut.cut" in graph["quadrature.cutting"]
    check(graph)


@pytest.mark.parametrize(
    ("line", "complaint"),
    [("from cutdg.mesh import a", "cycle"), ("import cutdg.io.c", "imports the later")],
)
def test_a_circle_and_a_backward_import_are_found_inside_a_function(tmp_path, line, complaint):
    sources = {"mesh/a": "from cutdg.mesh.b import f", "mesh/b": f"def f():\n    {line}"}
    for name, text in (sources | {"io/c": "", "__init__": ""}).items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / f"{name}.py").write_text(text)
    with pytest.raises(ValueError, match=complaint):
        check(import_graph(tmp_path))
