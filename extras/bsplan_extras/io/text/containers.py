"""Zip archives and XML, read within limits. Nothing is unpacked to disk, fetched or followed."""

import io
import zipfile
import zlib
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from bsplan_extras.io.text.decoding import check_file, fault

MAX_FILE_BYTES = 100_000_000  # of a layer's file, and of all that an archive unpacks to
MAX_MEMBERS = 10_000
MAX_NESTING = 64
MAX_ELEMENTS = 5_000_000  # of XML that is only checked
MAX_TREE_ELEMENTS = 2_000_000  # of XML that is built into a tree, at some 400 bytes each
LINE = "source line"  # the attribute that `parse_xml` adds; no XML name holds a space


def unpack(path: Path, suffixes: tuple[str, ...]) -> dict[str, bytes]:
    """The members of a zip archive whose names end in one of `suffixes`, in the archive's order."""
    check_file(path, MAX_FILE_BYTES)
    content = path.read_bytes()
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            members = archive.infolist()
            size = sum(member.file_size for member in members)
            if size <= MAX_FILE_BYTES and len(members) <= MAX_MEMBERS:
                return {
                    member.filename: _read_member(archive, member)
                    for member in members
                    if member.filename.lower().endswith(suffixes)
                }
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError) as error:
        raise fault(
            path,
            None,
            f"it is damaged, protected by a password or no {path.suffix} file ({error}). "
            "Save it again.",
        ) from None
    raise fault(
        path,
        None,
        f"it unpacks to {size / 1e6:,.0f} MB in {len(members):,} files, and the limits are "
        f"{MAX_FILE_BYTES / 1e6:,.0f} MB and {MAX_MEMBERS:,} files. Save only the part that the "
        "plan needs.",
    )


def _read_member(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> bytes:
    """No more than the size that the archive states, which may be a lie."""
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError("it is packed in an unusual way")  # Python unpacks those without a limit
    with archive.open(member) as file:
        return file.read(member.file_size + 1)


def check_xml(path: Path, content: bytes) -> None:
    """Refuse what `parse_xml` would refuse, and build nothing."""
    _parse(path, content, None)


def parse_xml(path: Path, content: bytes | str) -> Element:
    """The tree, without the prefixes of its names, and with each element's line under `LINE`."""
    builder = TreeBuilder()
    _parse(path, content, builder)
    return builder.close()


def check_elements(
    path: Path, content: Any, n_earlier: int = 0, limit: int = MAX_TREE_ELEMENTS
) -> None:
    """Counting the tags of XML, as bytes or text, is far quicker than parsing too many."""
    opening, closing = ("<", "</") if isinstance(content, str) else (b"<", b"</")
    if n_earlier + content.count(opening) - content.count(closing) > limit:
        raise fault(
            path, None, f"the limit is {limit:,} XML elements. Save only what the plan needs."
        )


def _parse(path: Path, content: bytes | str, builder: TreeBuilder | None) -> None:
    check_elements(path, content, limit=MAX_TREE_ELEMENTS if builder else MAX_ELEMENTS)
    parser, depth = expat.ParserCreate(), 0

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal depth
        if (depth := depth + 1) > MAX_NESTING:
            raise _Refused(f"the limit is {MAX_NESTING} levels of nesting. Use fewer folders.")
        if builder:
            line = {LINE: str(parser.CurrentLineNumber)}
            builder.start(tag.rpartition(":")[2], attributes | line)

    def end(tag: str) -> None:
        nonlocal depth
        depth -= 1
        if builder:
            builder.end(tag.rpartition(":")[2])

    def refuse_doctype(*_: Any) -> None:
        raise _Refused(
            "it has a DOCTYPE, which can name other files and is not read. Remove that, or save "
            "the file again."
        )

    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.StartDoctypeDeclHandler = refuse_doctype
    if builder:
        parser.CharacterDataHandler, parser.buffer_text = builder.data, True
    try:
        parser.Parse(content, True)
    except _Refused as error:
        raise fault(path, None, str(error)) from None
    except (expat.ExpatError, ValueError, LookupError) as error:
        raise fault(
            path, None, f"its XML is damaged or cut short ({error}). Save it again."
        ) from None


class _Refused(Exception):
    """Stops the XML parser, with a message for the user."""
