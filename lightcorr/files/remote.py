"""Files behind URLs, read and written through fsspec. Keys come from the environment alone.

Only fsspec's calls on single files are used: `rm`, `copy` and `cat` take a path for a pattern.
"""

import os
import posixpath
import re
import shutil
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import lru_cache
from typing import Any

from lightcorr.base.digest import digest
from lightcorr.base.paths import refuse_web
from lightcorr.errors import InputError, RunError
from lightcorr.files import cache, web_inputs
from lightcorr.files.checksums import Content, pieces_of
from lightcorr.files.file import STORE_MARKS, File, Listed, is_hidden

WEB = "https://"
INPUT_SCHEMES = ("s3://", WEB)
_SETTINGS = ("AWS_ENDPOINT_URL", "AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_PROFILE")


@lru_cache(maxsize=8)
def _system(scheme: str, *process_and_settings: object) -> Any:
    import fsspec

    return fsspec.filesystem(scheme, skip_instance_cache=True, use_listings_cache=False)


@contextmanager
def _reaching(url: str, may_be_absent: bool = False) -> Iterator[Any]:
    """The file system. Its errors are retold without their text, which can hold keys and hosts."""
    shown = url.partition("?")[0]
    refuse_web(url)  # fsspec would go round `web`, and so round the mirror
    try:
        system = _system(url.partition("://")[0], os.getpid(), *map(os.environ.get, _SETTINGS))
    except (ImportError, ValueError):
        raise InputError(
            f"{shown} needs a driver that is not installed. For s3://, pip install s3fs."
        ) from None
    try:
        yield system
    except Exception as error:
        kind = type(error).__name__
        if isinstance(error, FileNotFoundError):
            if may_be_absent:
                raise
            raise InputError(
                f"{shown} does not exist. Check that the bucket exists, and the key."
            ) from None
        if isinstance(error, PermissionError) or kind == "NoCredentialsError":
            raise InputError(
                f"Access to {shown} was refused. Set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY "
                "in the environment of every worker."
            ) from None
        if isinstance(error, OSError) or type(error).__module__.startswith(("botocore", "aiohttp")):
            raise RunError(
                f"{shown} cannot be reached ({kind}). Check the network, and the AWS_ variables "
                "in the environment."
            ) from None
        raise


def _side_by_side(call: Callable[[str], object], names: Iterable[str]) -> None:
    with ThreadPoolExecutor(32) as pool:
        list(pool.map(call, names))


class Bucket:
    """What `Disk` does for stores, behind a URL."""

    def read(self, path: str, start: int = 0, size: int = -1) -> bytes:
        with _reaching(path, may_be_absent=True) as system:
            end = start + size if size >= 0 else None
            return system.cat_file(path, start=start or None, end=end)

    def write(
        self,
        path: str,
        content: Content,
        scratch: str | None = None,
        durable: bool = False,
        cached: bool = True,
    ) -> None:
        with _reaching(path) as system:
            system.pipe_file(path, b"".join(pieces_of(content)))

    def clear_unfinished(self, folder: str) -> None:
        """An object appears whole or not at all."""

    def touched(self, folder: str) -> list[Any]:
        with _reaching(folder) as system:
            found = system.find(folder, detail=True)
        return sorted((key, _stamp(details)) for key, details in found.items())

    def create(self, path: str, content: bytes) -> bool:
        """Write a file only if there is none, and say whether that was so."""
        with _reaching(path) as system, suppress(FileExistsError):
            system.pipe_file(path, content, mode="create")
            return True
        return False

    def exists(self, path: str) -> bool:
        with _reaching(path) as system:
            return system.exists(path)

    def sizes(self, folder: str) -> dict[str, int]:
        entries = []
        with _reaching(folder) as system, suppress(FileNotFoundError):
            entries = system.ls(folder, detail=True)
        own = folder.partition("://")[2] + "/"  # a console marks a folder with an empty object
        return {
            posixpath.basename(entry["name"].rstrip("/")): entry["size"]
            for entry in entries
            if entry["name"] != own
        }

    def make_folder(self, path: str) -> None:
        """A bucket has no folders."""

    def remove(self, path: str) -> None:
        with _reaching(path) as system, suppress(FileNotFoundError):
            _side_by_side(system.rm_file, system.find(path))

    def publish(self, new: str, target: str, aside: str, durable: bool = True) -> None:
        """Copy `new` over `target`. The root's metadata goes first and comes back last.

        A bucket cannot rename, so for the length of the copy the store is absent, never mixed.
        """
        self.remove(f"{target}/zarr.json")
        self.remove(target)
        with _reaching(target) as system:
            start = len(new.partition("://")[2]) + 1
            for names in (
                {name[start:] for name in system.find(new)} - {"zarr.json"},
                ["zarr.json"],
            ):
                _side_by_side(lambda n: system.cp_file(f"{new}/{n}", f"{target}/{n}"), names)


def _input_scheme(url: str) -> str:
    if not url.startswith(INPUT_SCHEMES):
        raise InputError(
            f"{url.partition('?')[0]} is a kind of URL that lightcorr does not read. Download the "
            f"file and give its path, or use {' or '.join(INPUT_SCHEMES)}."
        )
    return url[: url.index("://") + 3]


def _stamp(details: dict[str, Any]) -> str:
    return f"{details['size']}-{str(details.get('ETag', '')).strip(chr(34))}"


def list_objects(url: str) -> list[Listed]:
    """The objects that a URL stands for: one, those under a prefix, or a glob's."""
    scheme = _input_scheme(url)
    if scheme == WEB:
        stamp, size = web_inputs.stamp_and_size(url)
        size = os.path.getsize(local_copy(url, stamp)) if size is None else size
        return [Listed(File(url, stamp, size), explicit=True)]
    key = url.removeprefix(scheme).rstrip("/")
    with _reaching(url) as system:
        if "/" in key and system.isfile(key):
            details = system.info(key)
            return [Listed(File(scheme + key, _stamp(details), details["size"]), explicit=True)]
        found = _listed(system.find(key, detail=True), key, scheme)
        if not found and (magic := re.search(r"[*?[]", key)) and "/" in key[: magic.start()]:
            objects = system.find(posixpath.dirname(key[: magic.start()]), detail=True)
            found = _listed(_matching(objects, key), key, scheme)
    if not found:
        raise InputError(f"{url} does not exist, or holds no files. Check the bucket and the key.")
    return found


def _matching(objects: dict[str, dict[str, Any]], pattern: str) -> dict[str, dict[str, Any]]:
    """A glob's matches. As on a disk, its last existing folder is taken literally."""
    from fsspec.utils import glob_translate

    folder = posixpath.dirname(pattern)
    while "/" in folder and not any(key.startswith(f"{folder}/") for key in objects):
        folder = posixpath.dirname(folder)
    rest, start = pattern[len(folder) + 1 :], len(folder) + 1
    inside = {key: each for key, each in objects.items() if key.startswith(f"{folder}/")}
    for attempt in (rest, rest.replace("[", "[[]")):
        matches = re.compile(f"{glob_translate(attempt)}|{glob_translate(f'{attempt}/**')}")
        if found := {key: each for key, each in inside.items() if matches.match(key[start:])}:
            return found
    return {}


def objects_starting(url: str) -> list[Listed]:
    """The objects of one folder whose addresses begin with `url`, letter for letter."""
    scheme = _input_scheme(url)
    key = url.removeprefix(scheme)
    with _reaching(url) as system:
        entries = system.ls(posixpath.dirname(key), detail=True)
    return _listed({e["name"]: e for e in entries if e["name"].startswith(key)}, key, scheme)


def _listed(objects: dict[str, dict[str, Any]], root: str, scheme: str) -> list[Listed]:
    stores = {posixpath.dirname(k) for k in objects if posixpath.basename(k) in STORE_MARKS}
    depth = root.count("/") + 1
    found = []
    inside: dict[str, list[str]] = {}
    for key, details in sorted(objects.items()):
        parts = key.split("/")
        parents = ("/".join(parts[:end]) for end in range(1, len(parts)))
        if store := next((parent for parent in parents if parent in stores), None):
            inside.setdefault(store, []).append(_stamp(details))
        elif parts[-1] and details["type"] == "file" and not any(map(is_hidden, parts[depth:])):
            file = File(scheme + key, _stamp(details), details["size"])
            found.append(Listed(file, False, tuple(parts[depth:-1])))
    for store, stamps in inside.items():
        file = File(scheme + store, digest(stamps))
        found.append(Listed(file, store == root, tuple(store.split("/")[depth:-1])))
    return found


def first_bytes(file: File, count: int) -> bytes:
    if file.size == 0:
        return b""
    path = _entry(file.path, file.stamp)
    small = file.size is not None and file.size <= 1 << 20
    if small or os.path.exists(path) or file.path.startswith(WEB):
        with open(local_copy(file.path, file.stamp), "rb") as stream:
            return stream.read(count)
    with _reaching(file.path) as system:
        return system.cat_file(file.path, start=0, end=count)


def local_copy(url: str, stamp: str | None = None) -> str:
    """The path of an object's copy in the cache. It is fetched once, and again if it changes.

    The copy keeps the object's ending, such as `.gpkg` or `.osm.pbf`.
    """
    if stamp is None and url.startswith(WEB):
        stamp, _ = web_inputs.stamp_and_size(url)
    elif stamp is None:
        _input_scheme(url)
        with _reaching(url) as system:
            details = system.info(url)
        if details["type"] != "file":
            raise InputError(f"{url} is a folder. Name one file in it.")
        stamp = _stamp(details)

    def fetch(target: str) -> None:
        if url.startswith(WEB):
            return web_inputs.copy_from_web(url, stamp, target)
        with _reaching(url) as system:
            source = system.open(url, block_size=16 << 20)
        if _stamp(source.details) != stamp:
            raise InputError(f"{url} changed while it was being read. Run again.")
        with source, open(target, "wb") as copy, _reaching(url), cache.with_room():
            shutil.copyfileobj(source, copy, 16 << 20)

    path = _entry(url, stamp)
    cache.ensure(path, fetch)
    return path


def _entry(url: str, stamp: str) -> str:
    ending = re.search(r"(\.[A-Za-z][A-Za-z0-9]{1,7}){0,2}$", url)
    return cache.entry_path(url, stamp, suffix=ending[0] if ending else "")
