"""The package's modules import in one direction only, and diffusion uses only what users get."""

import ast
import re
import sys
from graphlib import TopologicalSorter

import pytest
from conftest import DISC, ROOT, problem

import cutdg
from cutdg import fem
from cutdg.fem.assembly.at import Known
from cutdg.fem.elements import MeshElements
from cutdg.fem.trace_inverse import TraceConstants

STAGES = """exceptions thresholds _runtime expressions shapes mesh cut quadrature linalg fem io
diffusion cli __main__""".split()  # noqa: SIM905
DIFFUSION = ROOT / "cutdg/diffusion"
# The names in the code spans of the guide, and those that follow a dot there.
SPANS = " ".join(re.findall(r"`([^`\n]+)`", (ROOT / "docs/forms.md").read_text(encoding="utf-8")))
NAMES, ATTRIBUTES = (set(re.findall(pattern, SPANS)) for pattern in (r"\w+", r"\.(\w+)"))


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


def test_diffusion_imports_only_the_documented_names_of_fem():
    assert set(fem.__all__) <= NAMES
    graph = import_graph(ROOT / "cutdg")
    ours = [imported for module, imported in graph.items() if module.startswith("diffusion")]
    assert {name for imported in ours for name in imported if name.startswith("fem")} == {"fem"}
    for path in DIFFUSION.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module == "cutdg.fem":
                assert {alias.name for alias in node.names} <= set(fem.__all__), path


@pytest.fixture
def attributes_used(monkeypatch):
    """Record each attribute of fem's objects that code in a folder reads."""
    classes = [own for name in fem.__all__ if isinstance(own := getattr(fem, name), type)]

    def watch(folder):
        used = set()

        def recorded(self, name):
            if sys._getframe(1).f_code.co_filename.startswith(str(folder)) and name[:2] != "__":
                used.add(name)
            return object.__getattribute__(self, name)

        for kind in [*classes, Known, MeshElements, TraceConstants]:
            monkeypatch.setattr(kind, "__getattribute__", recorded, raising=False)
        return used

    return watch


@pytest.mark.filterwarnings("ignore::cutdg.CutDGWarning")
def test_diffusion_reads_only_the_documented_attributes_of_fems_objects(attributes_used):
    used = attributes_used(DIFFUSION)
    materials = [
        {"name": "a", "level_set": "hypot(x, y) - 0.3", "kappa": 1e9, "reaction": 1},
        {"name": "b", "level_set": "x - 0.4", "kappa": {"xx": "2 + x", "yy": 1}},
        {"name": "c", "kappa": "2 + sign(y)"},
    ]
    boundary = [
        {"kind": "robin", "alpha": 1, "where": "y > 0.3"},
        {"kind": "neumann", "where": "x < 0"},
    ]
    contacts = [{"between": ["a", "c"], "resistance": 1}]
    for keys in [
        {"materials": materials, "boundary": boundary, "contacts": contacts, "source": 1},
        {"source": "1 + x", "probes": [[0, 0]], "precision": 0.003, "ghost_penalty": "local"},
        {"exact": "sin(x)", "boundary": "neumann", "data": "interpolated"},
        {"kappa": [1, 5], "jump": "x", "interface_weights": "cut_volume", "order": 2},
    ]:
        cutdg.solve(problem(DISC | keys), error_bars=True)
    assert len(used) > 60 and used - ATTRIBUTES == set()


def test_an_undocumented_attribute_is_found(attributes_used):
    used = attributes_used(ROOT / "tests")
    assert fem.Space(fem.CutMesh(**DISC)).broken and used - ATTRIBUTES == {"broken"}


@pytest.mark.parametrize(
    ("word", "files"),
    [
        ("[Rr]eaction", {"terms/reaction", "terms/registry"}),
        ("[Cc]ontact", {"terms/contact", "terms/registry", "result"}),
        ("anisotrop|isotropic|is_scalar", {"conductivity", "terms/conduction", "released"}),
        ("revolved|axisymmetric", {"measure", "geometry"}),
    ],
)
def test_each_feature_is_known_to_few_files(word, files):
    """Names and keys count. Prose does not, and neither do messages."""
    found = set()
    for path in (ROOT / "cutdg").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            texts = [getattr(node, key, None) for key in ("id", "attr", "name", "arg", "value")]
            if any(isinstance(t, str) and " " not in t and re.search(word, t) for t in texts):
                found.add(("terms/" if path.parent.name == "terms" else "") + path.stem)
    assert found == files
