"""Where a run keeps what is costly to make again: composites, parts of downloads, and results."""

from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, TypeVar

from lightcorr.base import notices
from lightcorr.base.code import CODE
from lightcorr.base.context import set_to
from lightcorr.base.digest import digest
from lightcorr.files.storage import storage
from lightcorr.store.results import from_bytes, to_bytes
from lightcorr.store.shards import unsealed, with_crc

T = TypeVar("T")
# Hidden, so that no search for inputs takes a composite in it for a download.
FOLDER = ".intermediates"


@dataclass(frozen=True)
class Result:
    """The file of one result."""

    path: str

    def load(self) -> list[Any]:
        """The result in a list, which is empty if the file is absent or damaged."""
        try:
            return [from_bytes(unsealed(storage(self.path).read(self.path)).tobytes())]
        except (OSError, ValueError):
            return []

    def save(self, result: Any) -> None:
        with suppress(TypeError):  # such a result is worked out again when it is next needed
            content = with_crc(to_bytes(result))
            storage(self.path).make_folder(self.path.rpartition("/")[0])
            storage(self.path).write(self.path, content)


@dataclass
class Shelf:
    """With no `folder`, parts go to the cache, and `sparing` limits them to those of archives.

    `afresh` passes over remembered results. Planning writes nothing, so results wait in `unsaved`.
    """

    folder: str | None = None
    sparing: bool = False
    afresh: bool = False
    unsaved: dict[Result, Any] = field(default_factory=dict)
    in_use: set[str] = field(default_factory=set)

    def result(self, *key: Any) -> Result:
        path = f"{self.folder}/results/{digest(CODE, *key)}.npz"
        self.in_use.add(path)
        return Result(path)

    def remembered(self, key: Any, make: Callable[[], T]) -> T:
        """`make()`, or what it gave and said in an earlier run with the same `key`."""
        if self.folder is None:
            return make()
        file = self.result(key)
        if found := [] if self.afresh else file.load():
            result, said = found[0]
        else:
            said = []
            with notices.listening(lambda level, text: said.append((level, text))):
                result = make()
            self.unsaved[file] = result, said
        for level, text in said:
            (notices.warn if level == "warning" else notices.note)(text)
        return result

    def save(self) -> None:
        while self.unsaved:
            file, result = self.unsaved.popitem()
            file.save(result)


_shelf: ContextVar[Shelf | None] = ContextVar("shelf", default=None)


def current_shelf() -> Shelf:
    return _shelf.get() or Shelf()


def keeping_on(shelf: Shelf) -> AbstractContextManager[None]:
    return set_to(_shelf, shelf)
