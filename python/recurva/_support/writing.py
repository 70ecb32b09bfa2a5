"""Writes results whole or not at all, and never over an input."""

from __future__ import annotations

import os
import shutil
import tempfile
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import TypeAlias

Content: TypeAlias = str | bytes | Callable[[Path], object]


def check_outputs(paths: Iterable[Path], inputs: Iterable[str | os.PathLike[str]] = ()) -> None:
    """Refuse paths that cannot or must not be written. Call it before long work, so as to fail early."""
    sources = [source for source in inputs if os.path.exists(source)]
    seen = set()
    for path in paths:
        target = Path(os.path.realpath(path))
        if target in seen:
            raise ValueError(f"two outputs would both be written to {path}")
        seen.add(target)
        if path.exists():
            if not path.is_file():
                raise ValueError(f"cannot write {path}: it exists and is not an ordinary file")
            if any(path.samefile(source) for source in sources):
                raise ValueError(f"{path} is an input and will not be replaced; choose another output name")
            if not os.access(path, os.W_OK):
                raise PermissionError(f"cannot write {path}: it is read-only")
        folder = next(parent for parent in target.parents if parent.exists())
        if not folder.is_dir():
            raise ValueError(f"cannot write {path}: {folder} is not a folder")
        if not os.access(folder, os.W_OK | os.X_OK):
            raise PermissionError(f"cannot write {path}: the folder {folder} is read-only")


def write_together(files: Mapping[Path, Content], inputs: Iterable[str | os.PathLike[str]] = ()) -> None:
    """Write all of `files`, making folders as needed; after any failure every file is as it was.

    Args:
        files: For each path its text (saved as UTF-8), its bytes, or a function that writes the file at the
            path that it is given, which has the same name.
        inputs: Files that must not be replaced, by whatever name or link.
    """
    check_outputs(files, inputs)
    with ExitStack() as cleanup:
        drafts = {}
        for path, content in files.items():
            target = Path(os.path.realpath(path))
            try:
                for parent in reversed(target.parents):
                    if not parent.exists():
                        parent.mkdir(exist_ok=True)
                        cleanup.callback(_remove_if_empty, parent)
                # Beside the target, because a rename is atomic only within one file system.
                folder = cleanup.enter_context(tempfile.TemporaryDirectory(prefix=".", dir=target.parent))
                drafts[target] = _draft(Path(folder, path.name), content)
            except OSError as error:
                raise OSError(error.errno, error.strerror or str(error), os.fspath(path)) from error
        _swap_in(drafts)


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()


def _draft(path: Path, content: Content) -> Path:
    if callable(content):
        content(path)
    else:
        path.write_bytes(content.encode(errors="replace") if isinstance(content, str) else content)
    with path.open("rb") as file:
        os.fsync(file.fileno())
    return path


def _swap_in(drafts: Mapping[Path, Path]) -> None:
    """Rename each draft to its target, and undo those renames if a later one fails."""
    with ExitStack() as undo:
        for target, draft in drafts.items():
            if target.exists():
                old = draft.with_name("new" if draft.name == "old" else "old")
                try:
                    os.link(target, old)
                except OSError:  # FAT and some network drives have no links
                    shutil.copy2(target, old)
                with suppress(OSError):
                    shutil.copymode(target, draft)
                undo.callback(os.replace, old, target)
            else:
                undo.callback(target.unlink, missing_ok=True)
            os.replace(draft, target)
        undo.pop_all()
