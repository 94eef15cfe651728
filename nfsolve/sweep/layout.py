"""Where everything lies under results/."""

from pathlib import Path

RESULTS = Path("results")
STORE = RESULTS / ".store"

#: In the folder of a study that has observables.
OBSERVABLES = "observables.csv"
COURSES = "observables_in_time.nc"
#: And if they have noise, and errors are measured.
WEAK_RATES = "weak_rates.csv"

#: Nothing in here is a result, so it can always be deleted.
WORK = STORE / "work"
#: What each job is to do, named by the digest of that.
SPECIFICATIONS = WORK / "specifications"
#: Left by each job that solves, with a line for each run that did not succeed.
REFERENCES = WORK / "references"
BATCHES = WORK / "batches"
LOGS = WORK / "logs"
#: An empty file for each study whose runs have been solved.
SOLVED = WORK / "solved"
#: For each study, its warnings and the runs that did not succeed, for the terminal and `verify`.
NOTES = WORK / "notes"
#: The checksums of what each step last read and wrote, laid out like results/.
RECEIPTS = WORK / "receipts"
