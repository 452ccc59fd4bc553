"""From paths to objects. A bad file is reported, and the others go on."""

import pickle
import shutil
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from broker_filter.core.history import History
from broker_filter.errors import InvalidInputError
from broker_filter.offline.objects import InputObject, PacketObject, TableObject
from broker_filter.offline.parallel import read_ahead
from broker_filter.offline.parts import Part, TableGroup, TableNotes, build
from broker_filter.offline.progress import Reporter
from broker_filter.readers.alerts import BadPacketError, Decoder, Skipped, UnknownSchemaError
from broker_filter.readers.alerts.files import is_packet_file, read_messages
from broker_filter.readers.tables.filenames import has_table_name
from broker_filter.readers.tables.formats.detection import read_chunks
from broker_filter.readers.tables.grouping import DiskGroups
from broker_filter.readers.tables.notes import Notes
from broker_filter.readers.tables.objects import Collector
from broker_filter.readers.tables.options import Options

MIN_BYTES_FOR_THREADS = 1_000_000


def find_files(paths: Iterable[Path], reporter: Reporter, ignore: Path | None = None) -> list[Path]:
    """Each path that is no folder, and the tables and packets under each that is, once each."""
    files: list[Path] = []
    for path in paths:
        files += _files_under(path, reporter, ignore) if path.is_dir() else [path]
    return list(dict.fromkeys(files))


def read_objects(
    files: list[Path], options: Options, decoder: Decoder, reporter: Reporter, jobs: int | None = 1
) -> Iterator[InputObject]:
    """Those of `read_parts`, built in this process."""
    for part in read_parts(files, options, decoder, reporter, jobs):
        objects, remarks = build([part])
        yield from objects
        reporter.gather(remarks)


def read_parts(
    files: list[Path], options: Options, decoder: Decoder, reporter: Reporter, jobs: int | None
) -> Iterator[Part]:
    """The objects of each table in turn, then those of all the packets, whose files join by object."""
    if options.one_object is not None:
        yield from _read_one_object(options.one_object, files, options, decoder, reporter, jobs)
        return
    packet_files = []
    for file in reporter.track(files, len(files), "Files"):
        if is_packet_file(file):
            packet_files.append(file)
        else:
            with _reporting(reporter, f"{file}: "):
                yield from _read_table(file, options, reporter, jobs)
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


def _read_table(file: Path, options: Options, reporter: Reporter, jobs: int | None) -> Iterator[Part]:
    with Collector(options) as collector:
        _collect(file, collector, options, notes := Notes(), reporter, jobs)
        yield TableNotes(str(file), notes)
        with reporter.counting("Scoring objects", len(collector)) as count:
            for group in collector.groups():
                yield TableGroup(group, str(file))
                count(len(group.object_ids))
        yield TableNotes(str(file), Notes(), is_last=True)


def _read_one_object(
    name: str, files: list[Path], options: Options, decoder: Decoder, reporter: Reporter, jobs: int | None
) -> Iterator[TableObject]:
    """Each table is a data set of its own. Any alerts add their points and their context."""
    packet_files, context = list(filter(is_packet_file, files)), None
    with Collector(options) as collector:
        for file in (file for file in files if file not in packet_files):
            with _reporting(reporter, f"{file}: "), _noting(reporter, file) as notes:
                _collect(file, collector, options, notes, reporter, jobs)
        for alerts in _read_packets(packet_files, decoder, reporter):
            collector.add_curve(name, alerts.curve)
            context = alerts.context
        with _reporting(reporter), _noting(reporter, name) as notes:
            for entry in collector.entries(notes):
                yield TableObject(
                    entry._replace(context=context or entry.context), "; ".join(map(str, files))
                )


def _collect(
    file: Path, collector: Collector, options: Options, notes: Notes, reporter: Reporter, jobs: int | None
) -> None:
    """Parsing, reading the points and storing them can each take a thread, where a file is large."""
    with _seekable(file) as copy, reporter.counting("Reading rows") as count:
        jobs = jobs if copy.stat().st_size > MIN_BYTES_FOR_THREADS else 1
        with (
            closing(read_ahead(read_chunks(copy, options), jobs)) as chunks,
            closing(read_ahead(collector.read(chunks, notes), jobs)) as pieces,
        ):
            for points, names in pieces:
                collector.keep(points, names)
                count(len(points))


def _read_packets(files: list[Path], decoder: Decoder, reporter: Reporter) -> Iterator[PacketObject]:
    with closing(DiskGroups()) as groups:
        for alert in _alerts(files, decoder, reporter):
            groups.extend([(alert.object_id, pickle.dumps(alert))])
        for _, pieces in reporter.track(groups, len(groups), "Scoring objects"):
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
def _noting(reporter: Reporter, about: Path | str) -> Iterator[Notes]:
    """Notes that are told at the end of the block, unless it fails."""
    notes = Notes()
    yield notes
    reporter.gather([TableNotes(str(about), notes, is_last=True)])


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
