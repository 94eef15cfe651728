"""A planned sweep as jobs: which there are, what each waits for, and what became of them."""

from nfsolve.config.reader import Config
from nfsolve.sweep.files import remove, remove_leftovers
from nfsolve.sweep.layout import BATCHES, LOGS, RECEIPTS, REFERENCES, RESULTS, SPECIFICATIONS, STORE
from nfsolve.sweep.plan import make_plan
from nfsolve.sweep.runs import digest_of
from nfsolve.sweep.source import source_digest
from nfsolve.sweep.store import Store
from nfsolve.sweep.workflow.job import Job, Step
from nfsolve.sweep.workflow.summary import describe
from nfsolve.text import counted
from nfsolve.version import FORMAT_VERSION


class Sweep:
    """The jobs of a config. Making one writes nothing.

    Args:
        config: What to run.
        slots: How many jobs can run at once.

    Attributes:
        references: The jobs for the reference solutions that the store lacks, by id.
        batches: The jobs for the runs that it lacks.
        waits: For each study, the names of the batches that it waits for.
    """

    def __init__(self, config: Config, slots: int = 1) -> None:
        self.store = Store(STORE)
        self.plan = make_plan(config, self.store, slots)
        self.references = {}
        for key, batch in self.plan.references.items():
            specification = batch.specification(config.limits)
            self.references[key] = Job(specification | {"references": [], "reference": key})

        self.batches = []
        batches_of: dict[str, set[str]] = {}
        for batch in self.plan.batches:
            specification = batch.specification(config.limits)
            waits = [
                self.references[key].name for key in specification["references"] if key in self.references
            ]
            job = Job(specification | {"waits": waits})
            self.batches.append(job)
            for run in batch.runs:
                batches_of.setdefault(run.work_id, set()).add(job.name)

        self.studies = {}
        self.waits = {}
        for name, study in config.studies.items():
            runs = self.plan.runs_of(name)
            ids = [run.work_id for run in (*runs, *self.plan.auxiliary[name])]
            self.waits[name] = sorted({job for key in ids for job in batches_of.get(key, ())})
            self.studies[name] = {
                "config": {"format_version": FORMAT_VERSION} | study.as_config(),
                "runs": digest_of(runs),
                # A Python file may declare it, and no run's id depends on it.
                "smoothness": [definition.problem.smoothness for definition in study.definitions.values()],
            }

    def step(self, function: str, study: str = "") -> Step:
        """The job that calls a function, named as "module:name", for a study or else for all."""
        studies = {name: frozen for name, frozen in self.studies.items() if study in (name, "")}
        source = source_digest(function.partition(":")[0])
        return Step({"function": function, "source": source, "study": study, "studies": studies})

    def tidy(self) -> None:
        """Clear what earlier sweeps left, and the receipts that new runs will outdate."""
        for folder in (SPECIFICATIONS, REFERENCES, BATCHES, LOGS):
            remove(folder)
        self.store.prune()
        remove_leftovers(self.store.folder)
        remove_leftovers(RESULTS)
        for study, batches in self.waits.items():
            remove_leftovers(RESULTS / study)
            if batches:
                remove(RECEIPTS / study)

    def announcement(self) -> str:
        runs = counted(len(self.plan.runs), "run")
        jobs = counted(len(self.batches) + len(self.references), "job")
        text = f"nfsolve: {len(self.plan.pending):,} of {runs} to solve, in {jobs}."
        if chunks := [runs[0].chunk for runs, _ in self.plan.work.values() if runs[0].chunk]:
            text += f" The ensembles lack {counted(sum(stop - start for start, stop in chunks), 'sample')} in all."
        if self.plan.auxiliary_solves:
            text += f" The error bars take {counted(self.plan.auxiliary_solves, 'auxiliary run')}."
        return text

    def tally(self) -> str:
        pending = self.plan.pending
        solved = 0
        if pending:
            tasks = [self.plan.chunks.get(key, [key]) for key in pending]
            stored = self.store.read({key for keys in tasks for key in keys}, whole=False)
            solved = sum(all(key in stored for key in keys) for keys in tasks)
        text = f"{counted(solved, 'run')} solved, {len(self.plan.runs) - len(pending):,} reused"
        if solved < len(pending):
            text += f", {len(pending) - solved:,} still to solve"
        return f"{text}."

    def summary(self) -> str:
        """It shows only results that are current: the user may have asked for some files alone."""
        lines = []
        tabulated = 0
        for study in self.studies:
            observes = self.plan.config.studies[study].has_observables
            names = ["collect", "fit", "extrapolate"] if observes else ["collect", "fit"]
            if has_weak_errors := self.plan.config.studies[study].has_weak_errors:
                names.append("fit_weak")
            steps = [self.step(f"nfsolve.sweep.workflow.steps:{name}", study) for name in names]
            if all(step.is_current() for step in steps):
                lines += ["", *describe(study, observes, has_weak_errors)]
                tabulated += 1
        others = sorted({path.parent.name for path in RESULTS.glob("*/errors.nc")} - set(self.studies))
        if others:
            lines += ["", f"Left as they were, and not in this config or its report: {', '.join(others)}."]
        lines += ["", self.tally()]
        if tabulated == len(self.studies) and self.step("nfsolve.report.steps:report").is_current():
            lines[-1] += f" The report is {RESULTS / 'report.html'}"
        return "\n".join(lines)
