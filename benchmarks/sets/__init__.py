"""The sets, by their names on the command line. All but the paper's are other people's data."""

from benchmarks.sets import (
    bilevel,
    integer,
    lcps,
    leaders,
    lpcc,
    macmpec,
    markets,
    mpeclib,
    nosbench,
    paper,
    qp,
    traffic,
)

SETS = {
    "markets": markets.MARKETS,
    "leaders": leaders.LEADERS,
    "traffic": traffic.TRAFFIC,
    "lcps": lcps.LCPS,
    "lpcc": lpcc.LPCC,
    "bilevel": bilevel.BILEVEL,
    "integer": integer.INTEGER,
    "basblib": bilevel.BASBLIB,
    "qp": qp.QP,
    "macmpec": macmpec.LINEAR,
    "nonlinear": macmpec.NONLINEAR,
    "mpeclib": mpeclib.MPECLIB,
    "nosbench": nosbench.NOSBENCH,
    "paper": paper.PAPER,
}
