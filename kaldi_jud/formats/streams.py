"""Kaldi's extended file names: files, offsets, pipes and standard streams."""

import fcntl
import gzip
import io
import os
import re
import signal
import stat
import subprocess
import sys
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO, cast

from kaldi_jud.errors import JudError

Name = str | os.PathLike[str]
_GZIP_MAGIC = b"\x1f\x8b"

_SMALL_READ = 4096


class Source:
    """A binary stream with a name for messages, which refuses to read past its end."""

    def __init__(self, stream: IO[bytes], name: str, size: int | None = None) -> None:
        self.stream = cast(io.BufferedReader, stream)
        self.name = name
        self.size = size

    @classmethod
    def from_bytes(cls, data: bytes, name: str) -> "Source":
        return cls(io.BufferedReader(io.BytesIO(data)), name, len(data))

    def error(self, problem: str) -> JudError:
        return JudError(f"{self.name}: {problem}")

    def peek(self) -> bytes:
        """The next byte, or nothing at the end."""
        return self.stream.peek(1)[:1]

    def read(self, count: int) -> bytes:
        """Exactly `count` bytes. A wrong size field never allocates more than the stream holds."""
        if count < 0:
            raise self.error(f"a size field is negative ({count}): the file is corrupt, so make it again")
        if count < _SMALL_READ and len(data := self.stream.read(count)) == count:
            return data
        chunks = []
        missing = count
        if count >= _SMALL_READ and (self.size is None or count <= self.size - self.stream.tell()):
            while missing and (chunk := self.stream.read(min(missing, 1 << 24))):
                chunks.append(chunk)
                missing -= len(chunk)
        if missing:
            raise self.error(
                f"ends before the {count} bytes that should follow: it is truncated or corrupt, so make it again"
            )
        return b"".join(chunks)


def split_offset(name: str) -> tuple[str, int]:
    """'file.ark:123' as its path and offset."""
    match = re.fullmatch(r"(.+):([0-9]{1,18})", name)
    return (match[1], int(match[2])) if match and not os.path.exists(name) else (name, 0)


@contextmanager
def _read_pipe(command: str) -> Iterator[IO[bytes]]:
    with subprocess.Popen(command, shell=True, stdout=subprocess.PIPE) as process:
        assert process.stdout is not None
        try:
            yield process.stdout
        except JudError:
            # A command that died explains a parse error better than the parser can.
            process.stdout.close()
            with suppress(subprocess.TimeoutExpired):
                if process.wait(timeout=1) not in (0, -signal.SIGPIPE, 128 + signal.SIGPIPE):
                    _check_status(command, process)
            raise
        else:
            while process.stdout.read(1 << 20):
                pass
            _check_status(command, process)
        finally:
            process.kill()


def _check_status(command: str, process: "subprocess.Popen[bytes]") -> None:
    if process.wait():
        raise JudError(f"the command '{command}' failed with status {process.returncode}: run it alone to see why")


@contextmanager
def open_input(name: Name) -> Iterator[Source]:
    """Open 'file', 'file:offset', 'command |' or '-', undoing gzip. A Path is always a plain file."""
    text = os.fspath(name)
    extended = isinstance(name, str)
    size = None
    offset = 0
    with ExitStack() as stack:
        if extended and text.rstrip().endswith("|"):
            stream = stack.enter_context(_read_pipe(text.rstrip()[:-1].strip()))
        elif extended and text in ("-", ""):
            stream, text = sys.stdin.buffer, "standard input"
        else:
            path, offset = split_offset(text) if extended else (text, 0)
            try:
                stream = stack.enter_context(open(path, "rb"))
            except (OSError, ValueError) as error:
                raise JudError(
                    f"cannot open {path}: {getattr(error, 'strerror', error)}. "
                    f"Check the path; a relative one starts at {os.getcwd()}"
                ) from None
            status = os.fstat(stream.fileno())
            if stat.S_ISREG(status.st_mode):
                size = status.st_size
                stream.seek(min(offset, size))
        source = Source(stream, text, size)
        if offset == 0 and source.stream.peek(2)[:2] == _GZIP_MAGIC:
            source = Source(cast(IO[bytes], gzip.GzipFile(fileobj=stream)), text)
        try:
            yield source
        except (gzip.BadGzipFile, EOFError, zlib.error) as error:
            raise JudError(f"{text}: the gzip data is damaged ({error}), so make it again") from None


def read_bytes(name: Name) -> bytes:
    with open_input(name) as source:
        return source.stream.read()


class Sink:
    """A binary output whose failures name it."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.position = 0
        self.stream: IO[bytes] | None = None

    def _open(self) -> IO[bytes]:
        return sys.stdout.buffer

    @contextmanager
    def _guard(self) -> Iterator[IO[bytes]]:
        try:
            if self.stream is None:
                self.stream = self._open()
            yield self.stream
        except BrokenPipeError:
            raise JudError(f"cannot write to {self.name}: its reader stopped, so see that program's error") from None
        except OSError as error:
            raise JudError(
                f"cannot write {self.name}: {error.strerror}. Check the folder, its permissions and its free space"
            ) from None

    def write(self, data: bytes) -> None:
        with self._guard() as stream:
            stream.write(data)
        self.position += len(data)

    def flush(self) -> None:
        with self._guard() as stream:
            stream.flush()

    def commit(self) -> None:
        self.flush()

    def abort(self) -> None:
        """What went down a pipe cannot be taken back, so end it with a cut-off entry that no reader accepts."""
        if self.stream is not None:
            with suppress(OSError):
                self.stream.write(b"kaldi-jud-failed \0BFM \x04")
                self.stream.flush()


class _PipeSink(Sink):
    """The command starts with the first write, so an early failure leaves none of its output."""

    def _open(self) -> IO[bytes]:
        self.process = subprocess.Popen(self.name[1:], shell=True, stdin=subprocess.PIPE)
        return cast(IO[bytes], self.process.stdin)

    def commit(self) -> None:
        with self._guard() as stream:
            stream.close()
        _check_status(self.name[1:].strip(), self.process)

    def abort(self) -> None:
        if self.stream is not None and not self.stream.closed:
            super().abort()
            with suppress(OSError):
                self.stream.close()
            self.process.wait()


class _FileSink(Sink):
    """Writes beside the target and renames, so the target is always whole. Devices are written directly."""

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.direct = os.path.exists(name) and not os.path.isfile(name)
        self.target = Path(name if self.direct else os.path.realpath(name))
        # A fixed name: the next run overwrites what a killed one left.
        self.partial = self.target.with_name(f".{self.target.name}.partial")
        self.flush()

    def _open(self) -> IO[bytes]:
        if self.direct:
            return open(self.target, "wb")
        file = open(self.partial, "ab")  # noqa: SIM115
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            file.close()
            raise JudError(f"{self.name} is in use by another run. Let that one end, or choose another name") from None
        except OSError:  # some file systems have no locks
            pass
        file.truncate(0)
        return file

    def commit(self) -> None:
        with self._guard() as stream:
            stream.flush()
            if not self.direct:  # while it is still locked
                self.partial.replace(self.target)
            stream.close()

    def abort(self) -> None:
        with suppress(OSError):
            self.partial.unlink()
        with suppress(OSError):
            if self.stream is not None:
                self.stream.close()


@contextmanager
def open_output(name: Name) -> Iterator[Sink]:
    """Open 'file', '| command' or '-'. A file appears only if the block succeeds."""
    text = os.fspath(name)
    if isinstance(name, str) and text.lstrip().startswith("|"):
        sink: Sink = _PipeSink(text.strip())
    elif isinstance(name, str) and text in ("-", "", "/dev/stdout"):
        sink = Sink("standard output")
    else:
        sink = _FileSink(text)
    try:
        yield sink
        sink.commit()
    except BaseException:
        sink.abort()
        raise


def write_bytes(name: Name, data: bytes) -> None:
    with open_output(name) as sink:
        sink.write(data)


def make_directory(path: Path) -> None:
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise JudError(f"cannot make the folder {path}: {error.strerror}. Choose another place") from None


def check_writable(name: Name, with_folders: bool = False) -> None:
    """For a file that is written only after long work. `with_folders` allows that its folders are still to be made."""
    if isinstance(name, str) and (name in ("-", "") or name.lstrip().startswith("|")):
        return
    path = Path(name).absolute()
    folder = next(parent for parent in path.parents if parent.exists()) if with_folders else path.parent
    if path.is_dir() or not (path.exists() or (folder.is_dir() and os.access(folder, os.W_OK))):
        raise JudError(f"cannot write {name}. Give a file in a folder that exists and can be written to")
