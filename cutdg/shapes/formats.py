"""Recognise common formats that cutdg does not read, and advise what to export instead."""

import re
from pathlib import PurePath

_CAD = {
    "STEP": "step stp stpz p21",
    "IGES": "iges igs",
    "OpenCASCADE": "brep brp",
    "Parasolid": "x_t x_b xmt_txt",
    "ACIS": "sat sab",
    "SolidWorks": "sldprt sldasm",
    "Inventor": "ipt iam",
    "CATIA": "catpart catproduct",
    "NX or Creo": "prt asm",
    "Solid Edge": "par psm",
    "Fusion": "f3d f3z",
    "FreeCAD": "fcstd",
    "Rhino": "3dm",
    "SketchUp": "skp",
    "AutoCAD": "dwg dxf",
    "OpenSCAD": "scad",
    "JT": "jt",
    "IFC": "ifc",
    "Blender": "blend",
    "3MF": "3mf",
    "AMF": "amf",
    "OFF": "off",
    "glTF": "gltf glb",
    "FBX": "fbx",
    "COLLADA": "dae",
    "3ds Max": "3ds max",
    "VRML or X3D": "wrl vrml x3d",
    "USD": "usd usda usdc usdz",
    "Gmsh script": "geo",
}
_MESHES = {
    "Abaqus": "inp",
    "ANSYS": "cdb cas",
    "Nastran": "nas bdf fem",
    "I-DEAS": "unv",
    "Salome": "med",
    "Medit": "mesh meshb",
    "Netgen": "vol",
    "TetGen": "node ele",
    "XDMF": "xdmf xmf",
    "Exodus": "e exo ex2",
    "CGNS": "cgns",
    "SU2": "su2",
    "COMSOL": "mph mphtxt mphbin",
    "Gambit": "neu",
}
_IMAGES = {
    "DICOM": "dcm dicom",
    "NRRD": "nrrd nhdr",
    "MetaImage": "mha mhd",
    "Analyze": "hdr img",
    "HDF5": "h5 hdf5",
    "MATLAB": "mat",
    "NumPy archive": "npz",
    "MRC": "mrc",
    "microscopy": "czi lif nd2",
    "picture": "gif webp pgm ppm svg",
}
_AS_SURFACE = "export the part's surface as STL, and give that as 'level_set'"
_AS_MESH = "convert it to Gmsh's .msh or to .vtu, as meshio does, and give that as 'mesh'"
_AS_IMAGE = "save it as TIFF, PNG, NIfTI or .npy, and give that as 'level_set'"
_ADVICE = {
    f".{suffix}": f"{name} files are not read; {advice}"
    for formats, advice in ((_CAD, _AS_SURFACE), (_MESHES, _AS_MESH), (_IMAGES, _AS_IMAGE))
    for name, suffixes in formats.items()
    for suffix in suffixes.split()
}
# A formula never ends in a dot and a word, except for a number such as 2.e5.
_FILE_NAME = re.compile(r"(?i)[^\n]*\.(?!e\d)\d?[a-z]\w*")


def unread_format(name: str, as_mesh: bool = False) -> str | None:
    """Return the advice for a file of a known format that is not read, and otherwise ``None``."""
    advice = _ADVICE.get(PurePath(name.strip().lower().removesuffix(".gz")).suffix)
    return advice and advice + ", or mesh it with Gmsh" * (as_mesh and _AS_SURFACE in advice)


def is_file_name(text: str) -> bool:
    """Return whether a text looks like a file's name and not like a formula."""
    return bool(_FILE_NAME.fullmatch(text.strip()))
