"""Formats that gpuime does not read, so that a refusal can say what a file is."""

import re
from pathlib import Path

_UNPACK, _EXPORT, _SAVE = "Unpack it first.", "Export it as SEG-Y.", "Save a table as CSV, or traces as SEG-Y."
# The format code of SEG-D is the third and fourth bytes, in binary-coded decimal. A tape's label may come first.
_SEG_D = rb"[ \d]{4}SD\d\.\d|(?=.{0,96}\0\0)..[\x80\x90][\x15\x22\x24\x36\x38\x42\x44\x48\x58\x80]"
_FIRST_BYTES = {
    rb"\x1f\x8b\x08": ("compressed with gzip", _UNPACK),
    rb"PK\x03\x04.*(\[Content_Types\]|opendocument|xl/)": ("a spreadsheet or an office document", _SAVE),
    rb"\xd0\xcf\x11\xe0": ("a spreadsheet or an office document", _SAVE),
    rb"PK\x03\x04": ("a zip archive", _UNPACK),
    rb"BZh\d1AY": ("compressed with bzip2", _UNPACK),
    rb"\xfd7zXZ": ("compressed with xz", _UNPACK),
    rb"\x28\xb5\x2f\xfd": ("compressed with zstd", _UNPACK),
    rb".{257}ustar": ("a tar archive", _UNPACK),
    rb"7z\xbc\xaf": ("a 7-Zip archive", _UNPACK),
    rb"Rar!\x1a\x07": ("a RAR archive", _UNPACK),
    rb"V[BC]S\0": ("a ZGY volume", _EXPORT),
    rb"HueDataStore": ("a VDS volume", _EXPORT),
    rb"dGB[\0\x01]": ("a CBVS volume of OpendTect", _EXPORT),
    rb"\x89HDF\r\n": ("an HDF5 or NetCDF file", _EXPORT),
    rb"CDF[\x01\x02\x05]": ("a NetCDF file", _EXPORT),
    rb"MATLAB \d\.\d MAT": ("a MATLAB file", _EXPORT),
    rb"\x93NUMPY": ("a NumPy array", "Load it in Python, and give it to gpuime.Gathers."),
    rb"\x55\x3a\x01\0|\x3a\x55\0\x01": ("a SEG-2 record", _EXPORT),
    rb"(?=.{0,64}\0\0)\d{6}[DRQM][ \0]|MS\x03": ("a miniSEED record", _EXPORT),
    rb"version https://git-lfs": ("a pointer of Git LFS, and not the file itself", "Run git lfs pull."),
    rb'(?=[^\0]*\bin="?[^\s"])[^\0]*\b(n1|data_format)=': (
        "in the RSF format of Madagascar, or of SEPlib",
        "Convert it with sfsegywrite or sfsuwrite.",
    ),
    _SEG_D: ("a SEG-D field record", "Assign its geometry, and export it as SEG-Y."),
}
_MEMBERS = {
    ("zarr.json", ".zgroup", ".zarray", ".zmetadata"): ("an MDIO or Zarr store", "Export it with: mdio segy export."),
    ("FileProperties.xml",): ("a JavaSeis data set", _EXPORT),
    ("VolumeDataLayout",): ("a VDS volume", _EXPORT),
}
HEAD = 1 << 14  # bytes that tell


def of_bytes(head: bytes) -> str:
    """A sentence about a file that begins so, less its subject, and the cure. Empty if the format is not known."""
    found = (said for magic, said in _FIRST_BYTES.items() if re.match(magic, head[:HEAD], re.DOTALL))
    return _sentence(next(found, None))


def of_folder(folder: Path) -> str:
    """The same for a format that is a folder."""
    found = (said for names, said in _MEMBERS.items() if any((folder / name).exists() for name in names))
    return _sentence(next(found, None))


def _sentence(said: tuple[str, str] | None) -> str:
    return "is {}, which gpuime does not read. {}".format(*said) if said else ""
