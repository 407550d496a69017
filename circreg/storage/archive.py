"""The container: a zip file of a header, a JSON document and arrays, written atomically."""

import errno
import io
import json
import os
import shutil
import uuid
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import numpy as np

from circreg._errors import CircRegError, NotWritableError
from circreg._version import __version__

_FORMAT = "circreg results"
_HEADER, _STATE = "circreg.json", "state.json"


def write_archive(path: Path, version: int, document: Any, arrays: list[Any]) -> None:
    """Write the file, so that ``path`` holds either all of it or what it held before."""
    header = {"format": _FORMAT, "version": version, "circreg": __version__, "arrays": len(arrays)}
    with _replacing(path) as file, zipfile.ZipFile(file, "w") as archive:

        def add(name: str, content: str | bytes) -> None:
            # A ZipInfo has a fixed date, so that the same result gives the same bytes.
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED, compresslevel=1)

        add(_HEADER, json.dumps(header))
        add(_STATE, json.dumps(document, allow_nan=False))
        for place, array in enumerate(arrays):
            content = io.BytesIO()
            np.lib.format.write_array(content, array, allow_pickle=False)
            add(f"arrays/{place}.npy", content.getvalue())


@contextmanager
def _replacing(path: Path) -> Iterator[IO[bytes]]:
    target = path.resolve()
    if target.exists() and not target.is_file():
        raise CircRegError(f"{path} is a folder or a device. Give the name of a file.")
    if not target.parent.is_dir():
        raise CircRegError(f"The folder {target.parent} does not exist. Create it first.")
    # Renaming needs no right to the file, and an administrator has every right.
    if target.exists() and not (os.access(target, os.W_OK) and target.stat().st_mode & 0o222):
        raise NotWritableError(
            f"{path} is read-only. Save under another name, or make it writable."
        )
    draft = target.with_name(f".circreg-{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("xb") as file:
            if target.exists():
                shutil.copymode(target, draft)
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    except OSError as error:
        if isinstance(error, PermissionError) or error.errno == errno.EROFS:
            raise NotWritableError(
                f"{path} cannot be written, because its folder is read-only or another program "
                "has it open. Save it in another folder."
            ) from None
        if error.filename is None:
            raise
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        with suppress(OSError):
            draft.unlink()


def read_archive(path: Path, newest: int) -> tuple[int, Any, list[Any]]:
    """The version, document and arrays of a file. zipfile checks each one's CRC-32."""
    with path.open("rb") as file, damage_reported(path):
        opening = file.read(64)
        if not zipfile.is_zipfile(file) and _HEADER.encode() not in opening:
            raise _foreign(path, pickled=opening.startswith(b"\x80"))
        with zipfile.ZipFile(file) as archive:
            if _HEADER not in archive.namelist() and _HEADER.encode() not in opening:
                raise _foreign(path)
            header = json.loads(archive.read(_HEADER))
            if header["format"] != _FORMAT:
                raise _foreign(path)
            if header["version"] > newest:
                raise CircRegError(
                    f"{path} was saved in format {header['version']} by a newer circreg "
                    f"({header['circreg']}), and this one ({__version__}) reads up to format "
                    f"{newest}. Upgrade circreg."
                )
            members = (archive.read(f"arrays/{place}.npy") for place in range(header["arrays"]))
            arrays = [np.lib.format.read_array(io.BytesIO(m), allow_pickle=False) for m in members]
            return header["version"], json.loads(archive.read(_STATE)), arrays


def _foreign(path: Path, *, pickled: bool = False) -> CircRegError:
    hint = " It looks like a pickle: if you trust it, use pickle.load." if pickled else ""
    return CircRegError(
        f"{path} is not a file that circreg's save() wrote, or is damaged beyond recognition.{hint}"
    )


@contextmanager
def damage_reported(path: Path) -> Iterator[None]:
    """Report a failure to make sense of a file as damage. Bad bytes can raise almost anything."""
    try:
        yield
    except CircRegError:
        raise
    except Exception as error:
        raise CircRegError(
            f"{path} is damaged or incomplete ({type(error).__name__}: {error}). Use another copy, "
            "or fit the model and save it again."
        ) from error
