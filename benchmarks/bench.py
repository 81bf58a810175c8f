"""What the sections of one run share: its scale, its peers, and the record of results."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from math import inf
from pathlib import Path
from statistics import median
from typing import Any, TypeVar

from benchmarks import cases
from benchmarks.contest import OURS, Entry, Run, run
from benchmarks.instances import Instance

T = TypeVar("T")


class Series(list[Run]):
    """One solver's runs on the seeds of one problem."""

    @property
    def all_right(self) -> bool:
        return all(run.verdict == "right" for run in self)

    @property
    def seconds(self) -> float:
        """The median, with infinity for a run that was not right."""
        return median(run.seconds if run.verdict == "right" else inf for run in self)

    @property
    def at_least(self) -> float:
        """The median, with the limit for a run that reached it, and infinity for one that failed before."""
        return median(run.seconds if run.verdict == "right" or run.timed_out else inf for run in self)

    @property
    def lu(self) -> float:
        return median(run.seconds / run.lu_seconds if run.verdict == "right" else inf for run in self)

    @property
    def megabytes(self) -> float:
        return max(run.megabytes for run in self)

    @property
    def stages(self) -> str:
        return ", ".join(Counter(run.stage for run in self if run.verdict == "right"))

    def __str__(self) -> str:
        if not self:
            return "-"
        verdicts = Counter("error" if run.error else "timed out" if run.timed_out else run.verdict for run in self)
        right = [run.seconds for run in self if run.verdict == "right"]
        text = ", ".join(f"{count} {verdict}" for verdict, count in verdicts.items())
        return f"{duration(median(right))} ({text})" if right else text


@dataclass
class Bench:
    quick: bool
    peers: list[str]
    reference: Path | None
    targets: list[tuple[str, str, str, str]] = field(default_factory=list)
    contests: dict[Instance, dict[str, Run]] = field(default_factory=lambda: defaultdict(dict))
    asked: dict[Instance, set[str]] = field(default_factory=lambda: defaultdict(set))

    def pick(self, full: T, quick: T) -> T:
        return quick if self.quick else full

    def seeds(self, source: str, n: int, form: str = "plain", count: int = 5, first: int = 0) -> list[Instance]:
        return [Instance(source, n, first + seed, form) for seed in range(self.pick(count, 1))]

    def files(self, *sets: str) -> list[Instance]:
        """The reference problems of these sets, if their folder was given."""
        return [] if self.reference is None else [Instance(path) for path in cases.paths(self.reference, *sets)]

    def sample(self, problems: list[T]) -> list[T]:
        """All of them, or every twelfth in a quick run."""
        return problems[:: self.pick(1, 12)]

    def ours(self, instances: Iterable[Instance], limit: float, **details: Any) -> Series:
        entry = Entry(OURS, limit, **details)
        return Series(result for instance in instances if (result := self._run(entry, instance)))

    def peer(self, name: str, instances: Iterable[Instance], limit: float, *, every: bool = False) -> Series:
        """Unless `every` is set, the peer stops if it times out at once, or has spent twice its limit."""
        series = Series()
        for instance in instances if name in self.peers else ():
            self.asked[instance].add(name)
            if result := self._run(Entry(name, limit), instance):
                series.append(result)
            if series and not every and (series[0].timed_out or sum(run.seconds for run in series) > 2 * limit):
                break
        return series

    def target(self, work: object, target: str, measured: str, met: bool | None) -> None:
        """`met` is None if there is no target, or it was not measured."""
        self.targets.append((str(work), target, measured, "-" if met is None or self.quick else "yes" if met else "NO"))

    def _run(self, entry: Entry, instance: Instance) -> Run | None:
        result = run(entry, instance)
        if result and result.error:
            print(f"<!-- {entry.solver} failed on {instance}: {result.error} -->")
        if result and not (entry.options or entry.without):
            self.contests[instance][entry.solver] = result
        return result


def duration(seconds: float) -> str:
    if seconds == inf:
        return "no answer"
    return f"{seconds * 1000:.3g} ms" if seconds < 0.9995 else f"{seconds:.3g} s"


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print Markdown."""
    lines = [header, ["---"] * len(header), *rows]
    print("".join(f"| {' | '.join(map(str, line))} |\n" for line in lines), flush=True)
