"""What a check or a processing step found, as data that a program can test and a checkpoint can keep."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from gpumva.runtime.logs import logger

log = logger(__name__)


@dataclass(frozen=True)
class Finding:
    """Something that a user should know of a run. `str` puts it into words.

    Args:
        kind: A short name that stays the same whatever the wording, such as "statics-left".
        message: The words, with the names of the `values` in braces, as for `str.format`.
        values: What was measured, as numbers and text.
    """

    kind: str
    message: str
    values: Mapping[str, float | str] = field(default_factory=dict)

    def __str__(self) -> str:
        return self.message.format(**self.values) if self.values else self.message


def report(finding: Finding) -> None:
    """Makes it a warning of the run."""
    log.warning("%s", finding)
