"""Reading and scoring as `classify` does them, for figures about a whole population."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path

from broker_filter.classifier import Classifier
from broker_filter.errors import BrokerFilterError, InvalidInputError
from broker_filter.evaluation.labels import Truth
from broker_filter.evaluation.outcomes import Outcome
from broker_filter.offline.inputs import find_files, read_subjects
from broker_filter.offline.objects import Subject, score
from broker_filter.offline.progress import Reporter
from broker_filter.plotting.text import printable
from broker_filter.readers.alerts import Decoder
from broker_filter.readers.tables.options import Options


def read_population(paths: Sequence[Path], ignore: Path | None = None) -> Iterator[Subject]:
    """Each object once. A rate over a part of the input would mislead, so any bad file is an error."""
    seen = set()
    with _StrictReporter() as reporter:
        for subject in read_subjects(find_files(paths, reporter, ignore), Options(), Decoder(), reporter):
            if subject.object_id in seen:
                raise InvalidInputError(f"{subject.object_id!r} is in two files, and would count twice")
            seen.add(subject.object_id)
            yield subject


class _StrictReporter(Reporter):
    def fail(self, sentence: str) -> None:
        raise BrokerFilterError(printable(sentence))


def judge_labelled(
    subjects: Iterable[Subject], labels: Mapping[str, Truth], classifier: Classifier, *, every_epoch: bool
) -> list[Outcome]:
    """The outcome of each subject that has a label."""
    labelled = (subject for subject in subjects if subject.object_id in labels)
    return [
        Outcome.of(
            one.object_id,
            labels[one.object_id].label,
            one.curve,
            [result.verdict for result in results],
            peak_mjd=labels[one.object_id].peak_mjd,
        )
        for one, results in score(labelled, classifier, every_epoch=every_epoch)
    ]
