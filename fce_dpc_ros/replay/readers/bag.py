"""A whole bag: its files, however they are split, compressed or damaged. It is never written to."""

import contextlib
import re
import shutil
import sqlite3
import tempfile
from collections import Counter
from collections.abc import Collection, Iterator
from pathlib import Path

import yaml
from tqdm import tqdm

from ...errors import DataError, require
from .salvage import salvage_messages
from .storage import ZSTD_MAGIC, Message, Topic, Wanted, file_kind, read_messages, zstd

_SUFFIXES = (".mcap", ".db3", ".zstd", ".bag", ".active")
_BLOCK_BYTES = 2**16


def is_bag(path: Path) -> bool:
    if not path.exists():
        raise DataError(f"{path} does not exist; give a bag's folder or file, or a table")
    named_like_one = path.name == "metadata.yaml" or path.suffix in _SUFFIXES
    return path.is_dir() or named_like_one or file_kind(path) is not None


class Bag(contextlib.ExitStack):
    """Use it in a `with` block. What was lost or doubted on the way is added to `warnings`."""

    def __init__(self, path: Path, warnings: list[str]) -> None:
        super().__init__()
        require("rosbags", "Reading bags")
        self.path = path.parent if path.name == "metadata.yaml" else path
        self._warnings = warnings
        self._declared: dict[str, int] = {}
        self._files = self._find_files() if self.path.is_dir() else [self.path]
        self._plain: dict[Path, Path] = {}
        self.topics: dict[str, Topic] = {}

    def __enter__(self) -> "Bag":
        super().__enter__()
        self._scratch = Path(self.enter_context(tempfile.TemporaryDirectory()))
        list(self.messages(()))
        if not any(file_kind(plain) for plain in self._plain.values()):
            raise DataError(f"{self.path} is empty, or is not an MCAP, SQLite or ROS 1 bag")
        return self

    def find(self, name: str) -> Topic:
        for candidate in (name, "/" + name, name.removeprefix("/")):
            if candidate in self.topics:
                return self.topics[candidate]
        raise DataError(f"no topic '{name}' in {self.path}; it has: {self.listing}")

    @property
    def listing(self) -> str:
        return ", ".join(f"{name} ({topic.type})" for name, topic in self.topics.items()) or "none"

    def messages(self, names: Collection[str]) -> Iterator[Message]:
        """The messages of these topics, file by file."""

        def wanted(topic: Topic) -> bool:
            self.topics.setdefault(topic.name, topic)
            return topic.name in names

        counts: Counter[str] = Counter()
        total = sum(self._declared.get(name, 0) for name in names) or None
        everything = (message for file in self._files for message in self._read(file, wanted))
        for topic, nanoseconds, data in tqdm(
            everything, "reading", total, leave=False, unit=" messages", delay=1
        ):
            # No serialised ROS 2 message starts like this.
            if not topic.ros1 and data.startswith(ZSTD_MAGIC):
                try:
                    data = zstd().decompress(data)
                except zstd().ZstdError:
                    self._warn(f"{topic.name}: left out messages that do not decompress")
                    continue
            counts[topic.name] += 1
            yield topic, nanoseconds, data
        for name, declared in self._declared.items():
            if (name in names or name not in self.topics) and counts[name] != declared:
                self._warn(
                    f"{name}: read {counts[name]} messages; metadata.yaml declares {declared}"
                )

    def _warn(self, text: str) -> None:
        if text not in self._warnings:
            self._warnings.append(text)

    def _find_files(self) -> list[Path]:
        def split_order(file: Path) -> list[str]:
            return [part.zfill(20) for part in re.split(r"(\d+)", file.name)]

        found = {f for f in self.path.iterdir() if f.suffix in _SUFFIXES and f.is_file()}
        # While compressing, rosbag2 holds a file in both forms.
        files = [f for f in found if not (f.suffix == ".zstd" and f.with_suffix("") in found)]
        if not files:
            raise DataError(
                f"{self.path} holds no .mcap, .db3 or .bag file; give the bag's own folder"
            )
        metadata = self.path / "metadata.yaml"
        try:
            info = yaml.safe_load(metadata.read_bytes())["rosbag2_bagfile_information"]
            for entry in info["topics_with_message_count"]:
                name = entry["topic_metadata"]["name"]
                self._declared[name] = self._declared.get(name, 0) + int(entry["message_count"])
            files = self._listed(files, [Path(name).name for name in info["relative_file_paths"]])
        except FileNotFoundError:
            pass
        except (yaml.YAMLError, KeyError, TypeError, ValueError):
            self._warn("metadata.yaml cannot be read, so the counts were not checked against it")
        return sorted(files, key=split_order)

    def _listed(self, files: list[Path], names: list[str]) -> list[Path]:
        """Like rosbag2, read only what metadata.yaml lists; but all, if they were renamed."""
        listed = {name.removesuffix(".zstd") for name in names}
        present = {file.name.removesuffix(".zstd"): file for file in files}
        for name in names:
            if name.removesuffix(".zstd") not in present:
                self._warn(f"{name} is listed in metadata.yaml, but is missing")
        if listed.isdisjoint(present):
            return files
        for name in sorted(present.keys() - listed):
            self._warn(
                f"{present[name].name} is not listed in metadata.yaml, and was left out; "
                "`ros2 bag reindex` adds it"
            )
        return [file for name, file in present.items() if name in listed]

    def _read(self, file: Path, wanted: Wanted) -> Iterator[Message]:
        if file not in self._plain:
            self._plain[file] = self._plain_copy(file)
        plain = self._plain[file]
        kind = file_kind(plain)
        if kind in (None, "zstd"):
            self._warn(f"{file.name} is empty or is no bag file, and was left out")
            return
        assert kind is not None
        already: Counter[str] = Counter()
        try:
            for message in read_messages(plain, kind, wanted):
                already[message[0].name] += 1
                yield message
        except Exception as error:  # rosbags lets many kinds through on a damaged file
            self._warn(
                f"{file.name} is truncated, damaged or unusual ({error}); its intact part was read"
            )
            for message in salvage_messages(plain, kind, wanted):
                already[message[0].name] -= 1
                if already[message[0].name] < 0:
                    yield message

    def _plain_copy(self, file: Path) -> Path:
        """The file itself, or a scratch copy that is decompressed or has its journal applied."""
        copy, journal = self._scratch / file.name, Path(f"{file}-wal")
        if file_kind(file) == "zstd":
            with zstd().open(file) as source, copy.open("wb") as target:
                try:
                    while block := source.read1(_BLOCK_BYTES):
                        target.write(block)
                except (EOFError, zstd().ZstdError):
                    self._warn(f"{file.name} is truncated or damaged; its intact part was read")
            return copy
        if journal.is_file() and journal.stat().st_size:
            # After a crash the newest messages are only in the journal, and applying it writes.
            shutil.copyfile(file, copy)
            shutil.copyfile(journal, f"{copy}-wal")
            with (
                contextlib.suppress(sqlite3.Error),
                contextlib.closing(sqlite3.connect(copy)) as db,
            ):
                db.execute("PRAGMA wal_checkpoint(TRUNCATE)")
                return copy
            self._warn(f"{journal.name} cannot be applied, so the last messages may be missing")
        return file
