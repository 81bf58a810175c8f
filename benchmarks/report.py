"""The runs on a set, and all sets as one table and one figure."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from math import ceil, inf
from pathlib import Path
from statistics import geometric_mean

from benchmarks.judge import Run, Verdict
from benchmarks.problems import OURS, Problem, ProblemSet

LATE = 0.5  # seconds past the limit, within which an answer still counts
SHIFT = 0.1  # seconds, added to each time in a mean, so that the tiny problems do not decide it


@dataclass(frozen=True)
class Contest:
    """`runs` has, by solver, one for each of the problems; None where the solver does not take it."""

    source: ProblemSet
    problems: list[Problem]
    limit: float
    runs: dict[str, list[Run | None]]

    def verdict(self, solver: str, k: int) -> Verdict:
        """Against the best value on record; for a global optimum, also against every solver's checked point."""
        problem, own, is_local = self.problems[k], self.runs[solver][k], self.source.is_local
        if own is None or own.seconds > self.limit + LATE:
            return "undecided"
        best = inf if problem.best is None else own.sense * problem.best
        if problem.best is not None and not is_local:
            best = min(best, *(run.value for runs in self.runs.values() if (run := runs[k])))
        return own.verdict(best, problem.is_feasible, is_local)

    def count(self, solver: str, verdict: Verdict) -> int:
        return sum(self.verdict(solver, k) == verdict for k in range(len(self.problems)))

    def times(self, solver: str) -> list[float]:
        """Infinite where it is not right."""
        runs = enumerate(self.runs[solver])
        return [run.seconds if run and self.verdict(solver, k) == "right" else inf for k, run in runs]

    def mean(self, solver: str) -> float:
        """The shifted geometric mean, with the limit for a problem that is not finished."""
        return geometric_mean(min(seconds, self.limit) + SHIFT for seconds in self.times(solver)) - SHIFT

    @property
    def best_peer(self) -> str | None:
        peers = [name for name in self.runs if name != OURS]
        return min(peers, key=lambda name: (-self.count(name, "right"), self.mean(name)), default=None)


def print_runs(contest: Contest) -> None:
    def cell(solver: str, k: int) -> str:
        run, verdict = contest.runs[solver][k], contest.verdict(solver, k)
        if run is None:
            return "-"
        point = "no point" if run.value == inf else f"{run.sense * run.value:.7g}"
        return _duration(run.seconds) if verdict == "right" else f"{verdict}: {run.claim}, {point}"

    rows = [[problem.name, *(cell(solver, k) for solver in contest.runs)] for k, problem in enumerate(contest.problems)]
    _table([contest.source.title, *contest.runs], rows)


def print_summary(contests: list[Contest]) -> None:
    def score(contest: Contest, solver: str) -> str:
        wrong = contest.count(solver, "wrong")
        return f"{contest.count(solver, 'right')}" + f" ({wrong} wrong)" * bool(wrong)

    rows = []
    for contest in contests:
        pairs, peer = max(run.pairs for run in contest.runs[OURS] if run), contest.best_peer
        own = [contest.source.title, len(contest.problems), f"{pairs:,}", f"{contest.limit:g} s", score(contest, OURS)]
        ratio = "-" if peer is None else f"{contest.mean(peer) / contest.mean(OURS):.2g}"
        rows.append([*own, "none" if peer is None else f"{peer}: {score(contest, peer)}", ratio])
    _table(["Set", "Problems", "Most pairs", "Limit", OURS, "Best peer", "Its time over ours"], rows)


def draw_profiles(contests: list[Contest], path: Path) -> None:
    """For each set with a peer: the share that each solver finishes within a factor of the fastest one's time."""
    from matplotlib.figure import Figure

    shown = [contest for contest in contests if contest.best_peer]
    colours = {name: f"C{k}" for k, name in enumerate(dict.fromkeys(name for each in shown for name in each.runs))}
    height, lines = ceil(len(shown) / 4), {}
    figure = Figure(figsize=(10, 0.8 + 2 * height), layout="constrained")
    for place, contest in enumerate(shown, 1):
        axes, times = figure.add_subplot(height, 4, place), {name: contest.times(name) for name in contest.runs}
        fastest = list(map(min, *times.values()))
        for name, own in times.items():
            steps = sorted(seconds / least for seconds, least in zip(own, fastest, strict=True) if seconds < inf)
            shares = [count / len(own) for count in [*range(len(steps) + 1), len(steps)]]
            width = 2.5 if name == OURS else 1.3
            lines[name] = axes.step([1, *steps, 1e9], shares, where="post", color=colours[name], linewidth=width)[0]
        axes.set(xscale="log", xlim=(1, 1000), ylim=(0, 1.03), title=contest.source.title)
        axes.grid(alpha=0.3)
    figure.legend(lines.values(), lines, loc="outside upper center", ncols=max(1, len(lines)), frameon=False)
    figure.supxlabel("finished within this factor of the fastest solver's time")
    figure.supylabel("share of the problems")
    figure.savefig(path, dpi=90)


def _duration(seconds: float) -> str:
    return f"{seconds * 1000:.3g} ms" if seconds < 0.9995 else f"{seconds:.3g} s"


def _table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    lines = [header, ["---"] * len(header), *rows]
    print("".join(f"| {' | '.join(map(str, line))} |\n" for line in lines), flush=True)
