"""From paths to subjects. A bad file is reported, and the others go on."""

import pickle
import shutil
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from broker_filter.core.history import History
from broker_filter.errors import InvalidInputError
from broker_filter.offline.objects import PacketObject, Subject, TableObject
from broker_filter.offline.progress import Reporter
from broker_filter.readers.alerts import BadPacketError, Decoder, Skipped, UnknownSchemaError
from broker_filter.readers.alerts.files import is_packet_file, read_messages
from broker_filter.readers.tables.filenames import has_table_name
from broker_filter.readers.tables.formats.detection import read_sheets
from broker_filter.readers.tables.grouping import Spool
from broker_filter.readers.tables.objects import Catalogue
from broker_filter.readers.tables.options import Options


def find_files(paths: Iterable[Path], reporter: Reporter, ignore: Path | None = None) -> list[Path]:
    """Each path that is no folder, and the tables and packets under each that is, once each."""
    files: list[Path] = []
    for path in paths:
        files += _files_under(path, reporter, ignore) if path.is_dir() else [path]
    return list(dict.fromkeys(files))


def read_subjects(
    files: list[Path], options: Options, decoder: Decoder, reporter: Reporter
) -> Iterator[Subject]:
    """The objects of each table in turn, then those of all the packets, whose files join by object."""
    packet_files = []
    for file in reporter.track(files, "Files"):
        if is_packet_file(file):
            packet_files.append(file)
        else:
            with _reporting(reporter, f"{file}: "):
                yield from _read_table(file, options, reporter)
    if packet_files:
        yield from _read_packets(packet_files, decoder, reporter)


def _files_under(folder: Path, reporter: Reporter, ignore: Path | None) -> list[Path]:
    """The tables and packets that are not hidden. Files of other types are left out aloud."""
    inside = [
        file
        for file in sorted(folder.rglob("*"))
        if file.is_file()
        and not any(part.startswith(".") for part in file.relative_to(folder).parts)
        and not (ignore and ignore.exists() and file.samefile(ignore))
    ]
    known = [file for file in inside if has_table_name(file) or is_packet_file(file)]
    if not known:
        reporter.fail(f"{folder} holds no tables or alert packets")
    elif others := sorted(set(inside) - set(known)):
        reporter.note(f"{folder}: left out {len(others)} files of other types, such as {others[0].name}")
    return known


def _read_table(file: Path, options: Options, reporter: Reporter) -> Iterator[TableObject]:
    with Catalogue(options) as catalogue:
        with _seekable(file) as copy, reporter.counting("Reading rows") as count:
            for sheet in read_sheets(copy, options):
                catalogue.add(sheet)
                count(len(sheet))
        for entry in reporter.track(catalogue, "Scoring objects"):
            yield TableObject(entry, str(file))
        for note in catalogue.notes:
            reporter.note(f"{file}: {note}")


def _read_packets(files: list[Path], decoder: Decoder, reporter: Reporter) -> Iterator[PacketObject]:
    with closing(Spool()) as spool:
        for alert in _alerts(files, decoder, reporter):
            spool.extend([(alert.object_id, pickle.dumps(alert))])
        for _, pieces in reporter.track(spool, "Scoring objects"):
            histories = map(pickle.loads, pieces)  # Only ever what this process has just written.
            yield PacketObject(sorted(histories, key=lambda alert: (alert.mjd, alert.alert_id)))


def _alerts(files: list[Path], decoder: Decoder, reporter: Reporter) -> Iterator[History]:
    """Those that can be scored. The others are counted aloud."""
    skipped: Counter[str] = Counter()
    with reporter.counting("Reading alerts") as count:
        for origin, message in _messages(files, reporter):
            count(1)
            try:
                alerts = decoder.decode(message)
            except (BadPacketError, UnknownSchemaError) as error:
                reporter.fail(f"{origin}: {error}")
                continue
            skipped.update(alert.reason for alert in alerts if isinstance(alert, Skipped))
            yield from (alert for alert in alerts if isinstance(alert, History))
    for reason, n_alerts in skipped.items():
        reporter.note(f"skipped {n_alerts:,} of the alerts: {reason}")


def _messages(files: list[Path], reporter: Reporter) -> Iterator[tuple[str, bytes]]:
    for file in files:
        with _reporting(reporter):
            yield from read_messages([file])


@contextmanager
def _reporting(reporter: Reporter, prefix: str = "") -> Iterator[None]:
    try:
        yield
    except InvalidInputError as error:
        reporter.fail(f"{prefix}{error}")
    except OSError as error:
        reporter.fail(f"{prefix}{error.strerror or error}")


@contextmanager
def _seekable(file: Path) -> Iterator[Path]:
    """The file, or a copy of what comes down a pipe."""
    if not file.is_fifo():
        yield file
        return
    with TemporaryDirectory() as folder:
        copy = Path(folder) / file.name
        with file.open("rb") as source, copy.open("wb") as target:
            shutil.copyfileobj(source, target)
        yield copy
