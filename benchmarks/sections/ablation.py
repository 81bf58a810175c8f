"""Whether each stage of the default method earns its place."""

from benchmarks.bench import Bench, Series, duration, table
from benchmarks.instances import Instance
from benchmarks.sections.leaders import HEURISTICS
from pyomo_recr.driver.schedule import AUTO

NOISE = 0.05  # shorter runs count as this many seconds, so that jitter earns no stage its place
PROBLEMS = [
    *(Instance(family, 500) for family in ("P14", "P16", "P19", "P22")),
    *(Instance(family, 1000, seed=1) for family in ("P15", "P17", "P20", "P21")),
    Instance("P11", 50_000),
    Instance("P18", 10_000),
    Instance("obstacle", 40_000),
    Instance("market", 2000),
    Instance("bimatrix", 200),
    Instance("parity", 201),
    Instance("games", 90),
    Instance("shortage", 2000),
    Instance("option", 2000, form="scaled"),
]


def ablation(bench: Bench) -> None:
    """The schedule with one stage left out at a time. Other sections measure those that these problems never reach."""
    limit = bench.pick(6, 1)
    instances = bench.pick(PROBLEMS, [Instance("P17", 50), Instance("bimatrix", 20)])
    instances = instances + bench.files("dcabl")[:: bench.pick(3, 30)]
    whole = bench.ours(instances, limit)

    def costs(series: Series) -> list[float]:
        return [run.seconds if run.verdict == "right" else limit for run in series]

    rows = [["nothing", str(whole), duration(sum(costs(whole))), "-"]]
    for name in [
        stage.name for stage in AUTO if stage.name not in ("warm start", "few leaders", "pair sum", *HEURISTICS)
    ]:
        series = bench.ours(instances, limit, without=name)
        ratios = [max(lost, NOISE) / max(kept, NOISE) for lost, kept in zip(costs(series), costs(whole), strict=True)]
        worst = max(range(len(ratios)), key=ratios.__getitem__)
        loss = f"{'over ' * (series[worst].verdict != 'right')}{ratios[worst]:.3g} times on {instances[worst]}"
        rows.append([name, str(series), duration(sum(costs(series))), loss])
        bench.target(f"Without the stage {name}", "some problem at least twice as slow", loss, ratios[worst] >= 2)
    table(["Left out", "Median", f"Total, {limit} s each at most", "Worst loss"], rows)
