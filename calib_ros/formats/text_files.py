"""Reading text as editors save it, and replacing files so that no crash leaves half of one."""

import codecs
import os
import re
import uuid
from pathlib import Path

from calib_ros.errors import FileError

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_DECLARED = re.compile(rb"""\s*<\?xml[^>]*encoding\s*=\s*["']([\w.-]+)""")


def read_text(path: Path) -> str:
    """UTF-8, unless a byte-order mark or an XML declaration says otherwise. Line ends stay."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise FileError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    declared = _DECLARED.match(data)
    unmarked = declared[1].decode() if declared else "utf-8"
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), unmarked)
    try:
        text = data.decode(encoding)
    except (UnicodeError, LookupError) as error:
        raise FileError(f"{path} is not {encoding.upper()} text. Save it as UTF-8.") from error
    if "\0" in text:
        raise FileError(f"{path} is binary, or UTF-16 with no byte-order mark. Save it as UTF-8.")
    return text


def write_text(path: Path, text: str) -> None:
    """Write UTF-8. On return the file is on disk; on failure the old one is whole."""
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with draft.open("wb") as stream:
                stream.write(text.encode())
                stream.flush()
                os.fsync(stream.fileno())
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
        _sync_folder(path.parent)
    except OSError as error:
        raise write_error(path, error) from error


def write_error(path: Path, error: OSError) -> FileError:
    return FileError(
        f"Cannot write {path}: {error.strerror}. Check the folder, its permissions and free space."
    )


def _sync_folder(folder: Path) -> None:
    if os.name == "posix":
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
