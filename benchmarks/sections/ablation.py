"""Whether each stage and plug-in earns its place."""

from math import inf

from benchmarks.bench import Bench, Series, duration, table
from benchmarks.contest import OURS
from benchmarks.instances import Instance
from benchmarks.model_contest import Answer, Job, run_all

NOISE = 0.05  # shorter runs count as this many seconds, so that jitter earns no stage its place
PROBLEMS = [
    *(Instance(family, 500) for family in ("P14", "P16", "P19", "P22")),
    *(Instance(family, 1000, seed=1) for family in ("P15", "P17", "P20", "P21")),
    Instance("P20", 60),
    Instance("P11", 50_000),
    Instance("P18", 10_000),
    Instance("obstacle", 40_000),
    Instance("market", 2000),
    Instance("bimatrix", 200),
    Instance("parity", 201),
    Instance("games", 90),
    Instance("shortage", 200),
    Instance("shortage", 2000),
    Instance("option", 2000, form="scaled"),
]
ON_SYSTEMS = [
    *("propagation", "active set", "farkas", "smoothing", "h-recr", "interior point", "all tight", "relaxation"),
    *("blocks", "more active set", "lemke", "douglas-rachford", "search"),
]
ON_MODELS = {
    "pair sum": ("capped_market", 24, 0),
    "leader": ("tolls", 40, 0),
    "few leaders": ("least_subsidy", 24, 0),
    "rectification": ("bidding", 24, 1),
    "duality gap": ("interdiction", 6, 0),
    "intersection cuts": ("storage", 168, 1),
    "guessed bounds": ("interdiction", 12, 0),
    "neighbourhoods": ("bidding", 24, 1),
}
ON_FILES = {"obbt": "st_rv9", "local descent": "spar070-025-1", "crossover": "masses50"}
ON_FILES |= {"odd cycles": "spar070-025-1", "kkt": "simplex-070-050-1"}


def ablation(bench: Bench) -> None:
    """The schedule with one stage left out at a time. The section `heuristics` has those that need an objective."""
    limit = bench.pick(6, 1)
    instances = bench.pick(PROBLEMS, [Instance("P17", 50), Instance("bimatrix", 20)])
    instances = instances + bench.files("dcabl")[:: bench.pick(3, 30)]
    whole = bench.ours(instances, limit)

    def costs(series: Series) -> list[float]:
        return [run.seconds if run.verdict == "right" else limit for run in series]

    rows = [["nothing", str(whole), duration(sum(costs(whole))), "-"]]
    for name in ON_SYSTEMS:
        series = bench.ours(instances, limit, without=name)
        ratios = [max(lost, NOISE) / max(kept, NOISE) for lost, kept in zip(costs(series), costs(whole), strict=True)]
        worst = max(range(len(ratios)), key=ratios.__getitem__)
        loss = f"{'over ' * (series[worst].verdict != 'right')}{ratios[worst]:.3g} times on {instances[worst]}"
        rows.append([name, str(series), duration(sum(costs(series))), loss])
        bench.target(f"Without the stage {name}", "some problem at least twice as slow", loss, ratios[worst] >= 2)
    table(["Left out", "Median", f"Total, {limit} s each at most", "Worst loss"], rows)


def heuristics(bench: Bench) -> None:
    """The other stages and plug-ins, each left out on a model of its kind."""
    limit, chosen = bench.pick(10, 1), bench.pick(ON_MODELS, {"duality gap": ON_MODELS["duality gap"]})
    jobs = {name: [Job(OURS, *model, limit, without) for without in ("", name)] for name, model in chosen.items()}
    answers = run_all(dict.fromkeys(job for both in jobs.values() for job in both))
    rows = [[name, f"{a.name}({a.size})", _reached(answers[a]), _reached(answers[b])] for name, (a, b) in jobs.items()]
    files = {str(instance): instance for instance in bench.pick(bench.files("qp"), [])}
    for name, stem in ON_FILES.items() if files else ():
        runs = [bench.ours([files[f"qp/{stem}"]], limit, without=without)[0] for without in ("", name)]
        cells = [f"proved in {duration(r.seconds)}" if r.verdict == "right" else f"{r.objective:.6g}" for r in runs]
        rows.append([name, f"qp/{stem}", *cells])
    table(["Left out", "Model", "With it", "Without"], rows)


def _reached(answer: Answer) -> str:
    if answer.status in ("optimal", "infeasible"):
        return f"proved in {duration(answer.seconds)}"
    gap = "no bound" if answer.gap == inf else f"gap {answer.gap:.1%}"
    return "no verdict" if answer.value == inf else f"{answer.sense * answer.value:.6g}, {gap}"
