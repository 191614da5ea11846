"""Files that are not tables as they stand: gzip is unpacked, and other known formats are named."""

import gzip
import io
import re
import zlib

from circuitsyn.errors import InputError
from circuitsyn.measurements.limits import MAX_BYTES, check_size

_EXPORT = "Export the table as CSV."
_IN_PYTHON = "Export the table as CSV, or load it in Python and give circuitsyn.fit the arrays."
_UNPACK = "Unpack it first."
# What each format starts with, its name, and the mend.
_FOREIGN = (
    (rb"MATLAB 7\.3", "a MATLAB 7.3 file, which is HDF5", "Save it again with save(NAME, '-v7')."),
    (rb"\x89HDF", "an HDF5 or netCDF-4 file", _IN_PYTHON),
    (rb"CDF[\x01\x02\x05]", "a netCDF file", _IN_PYTHON),
    (rb"TDS[mh]", "a LabVIEW TDMS file", "Export it as .lvm or CSV."),
    (rb"PAR1", "a Parquet file", _IN_PYTHON),
    (rb"ARROW1|FEA1", "an Arrow or Feather file", _IN_PYTHON),
    (rb"\x93NUMPY", "a NumPy .npy array", _IN_PYTHON),
    (rb"PK\x03\x04.{26}[^/]{1,200}?\.npy", "a NumPy .npz archive", _IN_PYTHON),
    (rb"PK\x03\x04.{26}mimetypeapplication/vnd\.oasis", "an OpenDocument file", "Save it as .xlsx or CSV."),
    (rb"\x80[\x02-\x05]", "a Python pickle", _IN_PYTHON),
    (rb"SQLite format 3", "an SQLite database", _EXPORT),
    (rb"CPYU?A ", "an Origin project", "Export the worksheet as CSV."),
    (rb"%PDF-", "a PDF document", "Export its numbers as CSV, or digitise its plots with WebPlotDigitizer."),
    (rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\x00|MM\x00\*", "a picture", "Digitise it with WebPlotDigitizer."),
    (rb"BZh[1-9]1AY", "a bzip2 archive", _UNPACK),
    (rb"\xfd7zXZ", "an xz archive", _UNPACK),
    (rb"\x28\xb5\x2f\xfd", "a Zstandard archive", _UNPACK),
    (rb"7z\xbc\xaf", "a 7-Zip archive", _UNPACK),
    (rb"Rar!\x1a", "a RAR archive", _UNPACK),
    (rb".{257}ustar[\x00 ]", "a tar archive", _UNPACK),
    (rb"\x1f\x8b", "a gzip file inside another", _UNPACK),
    (rb"version https://git-lfs", "a Git LFS pointer, not the data", "Fetch the file with git lfs pull."),
    (rb"\s*<(?i:!doctype html|html)", "a web page", "Download the file itself, or export the table as CSV."),
    (rb"\s*<\?xml", "an XML file", _EXPORT),
    (rb'\s*(\[\s*)?\{\s*"[^"\n]*"\s*:|\s*\[\s*\[', "a JSON file", _IN_PYTHON),
)


def unpacked(content: bytes, source: str) -> bytes:
    """The content of a gzip file; any other content as it is."""
    if not content.startswith(b"\x1f\x8b"):
        return content
    try:
        content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(MAX_BYTES + 1)
    except (OSError, EOFError, zlib.error):
        raise InputError(f"{source}: this gzip file is damaged or cut short. Pack it again.") from None
    check_size(source, len(content), MAX_BYTES, "unpacked bytes")
    return content


def refuse_foreign(content: bytes, source: str) -> None:
    head = content[:1000].removeprefix(b"\xef\xbb\xbf")
    for start, name, mend in _FOREIGN:
        if re.match(start, head, re.DOTALL):
            raise InputError(f"{source}: this is {name}, which circuitsyn does not read. {mend}")
