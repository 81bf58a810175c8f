"""Solves a model under many settings of its Params, in this process or through an executor."""

from collections.abc import Iterable, Mapping
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from numbers import Integral
from typing import Any

from tqdm import tqdm

from pyomo_recr.errors import OptionError, RecrError
from pyomo_recr.options import Options
from pyomo_recr.plugin.one_solve import concluded, pose
from pyomo_recr.plugin.posed import Posed
from pyomo_recr.plugin.reading.active_components import check_model
from pyomo_recr.plugin.reading.expression_table import NonlinearModel
from pyomo_recr.plugin.reading.model_reading import Reading
from pyomo_recr.plugin.reading.reader import Reader
from pyomo_recr.plugin.writing.conflict_suffix import certify
from pyomo_recr.result import Outcome, Status
from pyomo_recr.search.task import Memory
from pyomo_recr.studies.scenarios import Requests, Settings, applied, label, resolve
from pyomo_recr.subsolvers.choose import portable

Record = dict[str, Any]

POLL = 0.1  # seconds between looks at the executor: one that is shut down tells no one who is waiting


def sweep(
    model: Any,
    scenarios: Iterable[Any],
    executor: Any = None,
    *,
    values: Any = None,
    options: Mapping[str, Any] | None = None,
    chunk_size: int | None = None,
) -> list[Record]:
    """One record for each scenario, in order: its Params, "status", the `values`, "message" and "certificate".

    A scenario maps mutable Params, or their names, to values; the other Params are as in the model. One that
    cannot be solved as given has the status "error". After Ctrl-C, or if the executor is shut down, the unfinished
    ones are "interrupted". The model is left as it was.
    """
    settings = portable(Options.read(options or {}))
    if executor is not None and not hasattr(executor, "submit"):
        raise OptionError("The executor must be a concurrent.futures.Executor or a Dask Client.")
    if executor is not None and settings.executor is not None:
        raise OptionError("Give an executor either to the sweep or to its searches, not to both.")
    if chunk_size is not None and (not isinstance(chunk_size, Integral) or chunk_size < 1):
        raise OptionError(f"chunk_size must be a whole number, 1 or more, not {chunk_size!r}.")
    if hasattr(scenarios, "items"):
        raise OptionError("The scenarios must be a list of mappings. For a DataFrame, pass frame.to_dict('records').")
    check_model(model)
    scenarios, requests = list(scenarios), Requests(model, values)
    with tqdm(total=len(scenarios), unit="scenario", disable=None, leave=False) as bar:
        run = _Sweep(model, scenarios, requests, settings, bar)
        with suppress(KeyboardInterrupt):
            if executor is None:
                run.in_process()
            else:
                run.through(executor, chunk_size or min(1 + len(scenarios) // 16, 64))
    return run.records


@dataclass(frozen=True)
class _Job:
    position: int
    settings: Settings
    reading: Reading
    posed: Posed


class _Sweep:
    def __init__(self, model: Any, scenarios: list[Any], requests: Requests, options: Options, bar: Any) -> None:
        self.model, self.scenarios, self.requests, self.options, self.bar = model, scenarios, requests, options, bar
        self.reader = Reader()
        self.records: list[Record] = []
        self.settings: dict[int, Settings] = {}
        for position, scenario in enumerate(scenarios):
            blank = {"status": str(Status.INTERRUPTED), **requests.missing(), "message": "", "certificate": None}
            try:
                self.settings[position] = settings = resolve(model, scenario)
                self.records.append({**{label(parameter): number for parameter, number in settings}, **blank})
            except Exception as error:
                self.records.append(blank)
                self.fail(position, _message(error))

    def in_process(self) -> None:
        memory = Memory()
        for position in self.settings:
            if job := self.compile(position):
                outcome, memory = _attempt(job.posed, self.options, memory)
                self.finish(job, outcome)
                if _interrupted(outcome):
                    return

    def through(self, executor: Any, chunk_size: int) -> None:
        client = executor if hasattr(executor, "get_executor") else None  # Dask's
        executor = executor if client is None else client.get_executor(pure=False)
        positions = list(self.settings)
        running: dict[Future[Any], list[_Job]] = {}

        def collect() -> None:
            for future in [future for future in running if future.done()]:
                self.receive(future, running[future])
                del running[future]

        try:
            for start in range(0, len(positions), chunk_size):
                jobs = [job for position in positions[start : start + chunk_size] if (job := self.compile(position))]
                chunk = partial(_solve_chunk, [job.posed for job in jobs], self.options)
                try:
                    running[executor.submit(chunk)] = jobs
                except Exception as error:
                    for job in jobs:
                        self.fail(job.position, _message(error))
                collect()
            while running and (client is None or client.status == "running"):
                wait(running, POLL, FIRST_COMPLETED)
                collect()
        finally:
            for future in running:
                future.cancel()
            collect()

    def compile(self, position: int) -> _Job | None:
        try:
            with applied(self.settings[position]):
                reading = self.reader.read(self.model)
            return _Job(position, self.settings[position], reading, pose(reading, self.options))
        except Exception as error:
            self.fail(position, _message(error))
            return None

    def receive(self, future: Future[Any], jobs: list[_Job]) -> None:
        try:
            outcomes = future.result()
        except (CancelledError, KeyboardInterrupt) as error:
            if future.cancelled() or error is future.exception():
                for job in jobs:
                    self.records[job.position]["message"] = "The task was cancelled, or its executor was shut down."
                return
            raise
        except Exception as error:
            outcomes = [_message(error)] * len(jobs)
        for job, outcome in zip(jobs, outcomes, strict=False):  # an interrupted chunk is cut short
            self.finish(job, outcome)

    def finish(self, job: _Job, outcome: Outcome | str) -> None:
        if isinstance(outcome, str):
            self.fail(job.position, outcome)
            return
        try:
            reading, outcome = self.conclude(job, outcome)
            found: Record = {"status": str(outcome.status), "message": outcome.message}
            found["certificate"] = certify(reading, outcome, self.options.tolerance)
            if outcome.point is not None and outcome.status is not Status.UNBOUNDED:
                found |= self.requests.at(outcome.point, reading, job.settings)
        except Exception as error:
            found = {"status": "error", "message": _message(error)}
        self.records[job.position] |= found
        self.bar.update()

    def conclude(self, job: _Job, outcome: Outcome) -> tuple[Reading, Outcome]:
        """A scenario that turns out to be nonlinear is solved again, here."""
        with applied(job.settings):
            try:
                return concluded(job.reading, outcome, self.options)
            except NonlinearModel as witness:
                reading = self.reader.read_as_nonlinear(job.reading.parts, witness)
                return concluded(reading, pose(reading, self.options).outcome(self.options), self.options)

    def fail(self, position: int, message: str) -> None:
        self.records[position] |= {"status": "error", "message": message}
        self.bar.update()


def _solve_chunk(problems: list[Posed], options: Options) -> list[Outcome | str]:
    """Neighbouring scenarios, in order, so that each starts from the last. They hold nothing of Pyomo."""
    memory, outcomes = Memory(), []
    for posed in problems:
        outcome, memory = _attempt(replace(posed, problem=replace(posed.problem)), options, memory)  # with its caches
        outcomes.append(outcome)
        if _interrupted(outcome):
            break
    return outcomes


def _attempt(posed: Posed, options: Options, memory: Memory) -> tuple[Outcome | str, Memory]:
    """The outcome, or the message of the error."""
    try:
        return posed.solve(options, memory)
    except Exception as error:
        return _message(error), Memory()


def _interrupted(outcome: Outcome | str) -> bool:
    return isinstance(outcome, Outcome) and outcome.status is Status.INTERRUPTED


def _message(error: Exception) -> str:
    return str(error) if isinstance(error, RecrError) else f"{type(error).__name__}: {error}"
