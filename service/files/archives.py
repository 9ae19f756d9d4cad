"""Unpacking gzip and zip files, within the limit on size."""

import gzip
import re
import zlib
from io import BytesIO
from zipfile import BadZipFile, ZipFile, ZipInfo

from schemas.errors import InputError, listed, quoted
from schemas.limits import MEGABYTE
from service.files.limits import check_expanded

ZIP = b"PK\x03\x04"
_GZIP = b"\x1f\x8b"
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_DAMAGE = (OSError, EOFError, ValueError, RuntimeError, BadZipFile, zlib.error)
_DEEPEST = 3
_ERROR_CELL = re.compile(rb""" t=["']e["'](?=[ >/])""")


def unpack(content: bytes, notes: list[str]) -> bytes:
    """The file inside, or the content itself if it is no archive. A workbook stays zipped."""
    try:
        for _ in range(_DEEPEST):
            if content.startswith(_GZIP):
                content = _gunzip(content)
                notes.append("The file was unpacked from gzip.")
            elif content.startswith(ZIP):
                with ZipFile(BytesIO(content)) as archive:
                    check_expanded(sum(member.file_size for member in archive.infolist()))
                    if _WORKBOOK_PARTS & set(archive.namelist()):
                        return _with_errors_as_text(archive)
                    content = _only_file(archive, notes)
            else:
                return content
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(f"the archive is damaged or cut short: {quoted(str(error))}") from None
    raise InputError("the file is an archive within archives; unpack it first")


def _gunzip(content: bytes) -> bytes:
    unpacked = BytesIO()
    with gzip.open(BytesIO(content)) as stream:
        while block := stream.read(MEGABYTE):
            unpacked.write(block)
            check_expanded(unpacked.tell())
    return unpacked.getvalue()


def _only_file(archive: ZipFile, notes: list[str]) -> bytes:
    members = [member for member in archive.infolist() if _is_document(member)]
    if len(members) != 1:
        names = listed([member.filename for member in members])
        raise InputError(f"the archive holds {len(members)} files ({names}); upload just one")
    notes.append(f"{quoted(members[0].filename)} was unpacked from the zip archive.")
    return _read(archive, members[0])


def _with_errors_as_text(workbook: ZipFile) -> bytes:
    """The workbook's reader gives #DIV/0! and its like as empty cells, which could be skipped."""
    rewritten = BytesIO()
    with ZipFile(rewritten, "w") as copy:
        for name in dict.fromkeys(workbook.namelist()):
            part = _read(workbook, workbook.getinfo(name))
            is_sheet = name.startswith("xl/worksheets/") and name.endswith(".xml")
            copy.writestr(name, _ERROR_CELL.sub(b' t="str"', part) if is_sheet else part)
    return rewritten.getvalue()


def _read(archive: ZipFile, member: ZipInfo) -> bytes:
    """No further than the declared size; a part that understates it then fails its checksum."""
    with archive.open(member) as stream:
        return stream.read(member.file_size + 1)


def _is_document(member: ZipInfo) -> bool:
    return not member.is_dir() and not member.filename.startswith(("__MACOSX/", "."))
