"""Configs as people write and save them: the clean result, or a message that names the cause."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nfsolve.config.reader import read_config
from nfsolve.errors import InputError
from nfsolve.sweep.plan import make_plan
from nfsolve.sweep.results.frames import read_csv, write_csv
from nfsolve.sweep.store import Store
from tests.studies import run_study

CLEAN = """\
problems:
  bump:
    domain: {ring: [-pi, pi]}
    time: [0, 2]
    parameters: {k: 10}
    kernel: exp(-r)  # café
    firing_rate: 1 / (1 + exp(-k * u))
    initial: cos(x)
studies:
  first:
    problem: [bump, P7p]
    scheme: fe-collocation
    quadrature: trapezium
    n: [8, 16, 32]
    tolerance: 1e-8
"""


@pytest.fixture
def plan(tmp_path):
    def make(text, slots=1):
        path = tmp_path / "my config é.yaml"
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return make_plan(read_config([path]), Store(tmp_path / "store"), slots)

    return make


def edited(old, new):
    assert old in CLEAN
    return CLEAN.replace(old, new)


SAME = [
    *(
        edited("1e-8", new)
        for new in ("1E-08", '"1e-8"', "[1.0e-8, 0.00000001]", "1e\u22128", "“1e-8”", "10^-8", "1 × 10⁻⁸")
    ),
    *(
        edited("fe-collocation", new)
        for new in ("FE_Collocation", "fe collocation", "[fe-collocation, FE–collocation]")
    ),
    *(edited("trapezium", new) for new in ("trapezoid", "Trapezoidal")),
    *(
        edited("[8, 16, 32]", new)
        for new in ("[32, 8, 16, 8]", "[08, '16', 32.0]", "8, 16, 32", "{from: 8, to: 32, factor: 2}")
    ),
    edited("[8, 16, 32]", "[{from: 8, to: 16, step: 8}, 2^5]"),
    edited("[bump, P7p]", "[p7P, Bump]"),
    edited("firing_rate", "Firing Rate"),
    edited("[-pi, pi]", "[\u2212π, π]"),
    edited("exp(-r)", "EXP( \u2212r )"),
    edited("time: [0, 2]", "time: 2"),
    edited("first", "'another name'").replace("bump", "no"),
    edited("    quadrature: trapezium\n", "    <<: {quadrature: trapezium}\n"),
    edited("n: [8", "n:\t[8"),
    "---\nformat_version: 1\n" + CLEAN + "...\n",
    CLEAN.replace("  ", "\t"),
    CLEAN.replace(" ", "\u00a0"),
    CLEAN.replace("\n", "\r\n"),
    CLEAN.replace("\n", "\r"),
    *(
        CLEAN.encode(encoding)
        for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252", "mac-roman")
    ),
]


@pytest.mark.parametrize("text", SAME, ids=range(len(SAME)))
def test_other_spellings_give_the_same_runs(plan, text):
    assert set(plan(text).runs) == set(plan(CLEAN).runs)
    assert len(plan(text).runs) == 6


BOMB = "a0: &a0 [x, x, x, x, x, x, x, x, x]\n" + "".join(
    f"a{i}: &a{i} [{f'*a{i - 1}, ' * 9}]\n" for i in range(1, 12)
)
REFUSED = [
    (
        edited("tolerance", "tolerence"),
        r"é\.yaml, line 15: studies.first.tolerence: .*Did you mean 'tolerance'",
    ),
    (edited("studies", "study"), "line 9: .*Did you mean 'studies'"),
    (CLEAN + "    n: 4\n", "line 16: duplicate key 'n'"),
    (CLEAN + "    N: 4\n", "duplicate key: 'n'"),
    (edited("exp(-r)", "exp(-rr)"), "line 6: problems.bump.kernel: unknown symbol 'rr'.*Did you mean 'r'"),
    (edited("[8, 16, 32]", "[0, 8]"), "line 14: studies.first.n: expected a whole number"),
    (edited("[8, 16, 32]", ""), "no value"),
    (edited("[8, 16, 32]", "[]"), "empty"),
    *(
        (edited("[8, 16, 32]", new), "A range is written")
        for new in ("8..64", "8-64", "8:8:64", "[8, 16, ..., 64]")
    ),
    (edited("[8, 16, 32]", "1.000"), "ambiguous"),
    (edited("[8, 16, 32]", "{from: 8, to: 4, step: 1}"), "never gets"),
    (edited("[8, 16, 32]", "{from: 1, to: 1e9, step: 1}"), "the limit"),
    (edited("[8, 16, 32]", "1e9"), "studies.first.n: .*GB, and the limit is 16"),
    (edited("1e-8", "0,001"), "Decimals take a point"),
    (
        edited("1e-8", "{from: 1e-9, to: 1e-5, step: 1e-9}").replace(
            "[8, 16, 32]", "{from: 1, to: 999, step: 1}"
        ),
        "runs, and the limit",
    ),
    (edited("cos(x)", "sqrt(x)"), "line 8: problems.bump.initial: .*NaN"),
    (edited("cos(x)", "sin(x) / x"), "line 8: problems.bump.initial: .*NaN at x = 0"),
    (edited("cos(x)", "9**9**9"), "infinity"),
    (edited("initial: cos(x)", "exact: cos(x)\n    input: 0"), "line 8: problems.bump.exact: .*residual"),
    (edited("cos(x)", "__import__('os').system('x')"), "unknown function"),
    (edited("cos(x)", "!!python/object/apply:os.getcwd []"), "tag"),
    (edited("[bump, P7p]", "bumb"), "Did you mean 'bump'"),
    (edited("bump:", "p1:"), "already taken by 'P1'"),
    (edited("fe-collocation", "legendre-galerkin"), "nothing in this study can run.*ring"),
    (CLEAN + "    dt: 0.1\n", "none of the study's steppers takes it"),
    (CLEAN + "    parameters: {K: [1, 2]}\n", "Did you mean 'k'"),
    (CLEAN + "    parameters: {D: [0.5, 2]}\n", "P7p with D = 2: .*NaN"),
    (edited("{k: 10}", "{k: 10, q: 1}") + "    parameters: {q: [1, 2]}\n", "no formula uses it"),
    (CLEAN + "    split: maybe\n", "true or false"),
    (CLEAN + "format_version: 2\n", "Upgrade"),
    *(
        (edited("first", name), "folder in results")
        for name in ("../out", "/tmp/x", "..", ".store", "'a{b}'", "<b>")
    ),
    (edited("first", "Report.html"), "already taken"),
    (edited("first", "café").encode("cp1252"), "line 10: .*Save as UTF-8"),
    (edited("    time", "\ttime"), "line 4: .*not tabs"),
    (edited("[0, 2]", "[0, 2"), "not valid YAML"),
    (CLEAN + "---\n" + CLEAN, "several documents"),
    ("", "is empty"),
    ("problems:\n", "no studies"),
    ("- a\n", "key: value"),
    (BOMB, "aliases expanded"),
    ("a: &a [*a]\n", "aliases expanded"),
    ("a: " + "[" * 50_000, "nested deeper"),
    ("#" * 2_000_000, "over the limit"),
    (bytes(range(256)), "control characters"),
]


@pytest.mark.parametrize(("text", "words"), REFUSED, ids=range(len(REFUSED)))
def test_mistakes_are_named(plan, text, words):
    with pytest.raises(InputError, match=words):
        plan(text)


@settings(derandomize=True, deadline=None, max_examples=150)
@given(st.integers(0, len(CLEAN) - 1), st.integers(0, 12), st.text("[]{}:,-&*!#'\"\n ?|~0x", max_size=3))
def test_a_damaged_config_is_read_or_refused(tmp_path_factory, place, cut, extra):
    path = tmp_path_factory.getbasetemp() / "damaged.yaml"
    path.write_text(CLEAN[:place] + extra + CLEAN[place + cut :])
    try:
        assert make_plan(read_config([path]), Store(path.parent)).runs
    except InputError as error:
        assert "damaged.yaml" in str(error)


def test_ranges_count_in_decimal():
    keys = {
        "problem": "P1",
        "scheme": "fe-galerkin",
        "n": {"from": 10, "to": 40, "factor": "sqrt(2)"},
        "stepper": "heun",
    }
    axes = (
        read_config(extra={"studies": {"s": keys | {"dt": {"from": 0.1, "to": 0.3, "step": 0.1}}}})
        .studies["s"]
        .axes
    )
    assert (axes["n"], axes["dt"]) == ((10, 14, 20, 28, 40), (0.1, 0.2, 0.3))


def test_an_edit_changes_only_the_runs_that_it_affects(plan):
    before, after = plan(CLEAN).runs, plan(edited("k: 10", "k: 11")).runs
    assert {run.definition.name for key, run in after.items() if key in before} == {"P7p"}
    assert len(before.keys() & after.keys()) == 3


def test_a_python_problem_is_known_by_its_source_and_that_of_its_imports(plan, tmp_path):
    (tmp_path / "model.py").write_text(
        "import nfsolve\nfrom neighbour_of_model import GAIN\n"
        "p = nfsolve.Problem(domain={'interval': [0, 1]}, time=1, kernel=1, firing_rate=lambda u: GAIN * u, initial=1)"
    )
    text = "problems: {m: {python: 'model.py:p'}}\nstudies: {s: {problem: m, scheme: fe-galerkin, n: 4}}"
    ids = []
    for gain in (1, 2, 1):
        (tmp_path / "neighbour_of_model.py").write_text(f"GAIN = {gain}")
        ids += plan(text).runs
    assert ids[0] == ids[2] != ids[1]
    with pytest.raises(InputError, match=r"no nfsolve\.Problem named 'q'. It has: p"):
        plan(text.replace(":p", ":q"))
    (tmp_path / "model.py").write_text("\n1 / 0")
    with pytest.raises(InputError, match=r"model\.py, line 2 raised ZeroDivisionError"):
        plan(text)


def test_small_runs_share_jobs_and_heavy_runs_go_first_and_alone(plan):
    small = "small: {problem: P1, scheme: fe-galerkin, n: {from: 2, to: 200, step: 1}, split: false}"
    heavy = "heavy: {problem: P1, scheme: fe-collocation, n: [9000, 12000], operator: dense, split: false}"
    batches = plan(f"studies:\n  {small}\n  {heavy}", slots=2).batches
    assert [[run.settings.n for run in batch.runs] for batch in batches[:2]] == [[12000], [9000]]
    assert batches[0].megabytes > 8e-6 * 12000**2 > batches[-1].megabytes
    assert sum(len(batch.runs) for batch in batches) == 201 > 20 * len(batches)


def test_a_dataset_has_a_place_for_every_kind_of_key():
    own = {
        "domain": {"interval": [0, 1]},
        "time": 1,
        "kernel": "beta",
        "firing_rate": "u",
        "exact": "x^3",
        "parameters": {"beta": 1},
    }
    result = run_study(
        {"own": own}, problem=["own", "P7p"], scheme=["fe-collocation", "fourier-galerkin"], n=4, degree=[1, 2],
        stepper=["rk45", "rk4"], dt=[0.1, 0.2], parameters={"beta": [1, 2]}, split=False,
    )  # fmt: skip
    errors = result.errors
    assert errors.error.dims == (
        "scheme",
        "quadrature",
        "problem",
        "n",
        "stepper",
        "tolerance",
        "dt",
        "degree",
        "parameter_beta",
        "norm",
    )
    np.testing.assert_array_equal(errors.error.notnull().all("norm"), errors.status == "ok")
    assert set(errors.status.values.flat) == {"ok", "skipped", "unused"}
    adaptive = errors.error.sel(stepper="rk45")
    np.testing.assert_array_equal(adaptive.sel(dt=0.1), adaptive.sel(dt=0.2))
    rows = result.rates
    assert rows[rows.stepper == "rk45"].dt.isna().all()
    assert rows[rows.problem == "P7p"].parameter_beta.isna().all()
    assert not rows.duplicated(list(rows.columns[: list(rows.columns).index("kind")])).any()


def test_names_stay_text_in_csv_files(tmp_path):
    import pandas as pd

    names = ["=1+1", "@x", "-a", "NA", "007", 'a,"b"', "'q", "é"]
    write_csv(pd.DataFrame({"problem": names, "rate": -1.5}), tmp_path / "t.csv")
    assert list(read_csv(tmp_path / "t.csv").problem) == names
    assert not any(line.startswith(tuple("=@-")) for line in (tmp_path / "t.csv").read_text().splitlines())
