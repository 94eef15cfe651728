"""Where everything lies under results/."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from nfsolve.identity import digest
from nfsolve.sweep.files import read_json, write_json
from nfsolve.sweep.identity import file_digest
from nfsolve.sweep.store import Store

RESULTS = Path("results")
STORE = RESULTS / ".store"
#: Specifications, marks and logs of jobs. Nothing here is a result, so it can always be deleted.
WORK = STORE / "work"

#: What each step after the solves writes: the first three in a study's folder, the last in results/.
OUTPUTS = {
    "collect": ("errors.nc",),
    "fit": ("rates.csv", "part_rates.csv", "balance.csv"),
    "draw": ("figures", "rates.md", "rates.tex"),
    "report": ("report.html", "convergence.png", "convergence.pdf"),
}


def store() -> Store:
    return Store(STORE)


def specification_path(name: str) -> Path:
    return WORK / "specifications" / f"{name}.json"


@dataclass(frozen=True)
class Step:
    """A step after the solves. Its receipt says which specification its outputs came from."""

    kind: str
    study: str = ""

    @property
    def name(self) -> str:
        return f"{self.kind}-{digest(self.study)[:16]}"

    @property
    def folder(self) -> Path:
        return RESULTS / self.study

    @property
    def outputs(self) -> list[Path]:
        return [self.folder / name for name in OUTPUTS[self.kind]]

    @property
    def ticket(self) -> Path:
        """An input of the step's job. It is rewritten whenever the outputs are not current."""
        return WORK / "tickets" / self.name

    @property
    def receipt(self) -> Path:
        return WORK / "receipts" / f"{self.name}.json"

    def sign(self, specification: str, summary: Any = None) -> None:
        digests = [file_digest(path) for path in self.outputs]
        write_json(self.receipt, {"specification": specification, "outputs": digests, "summary": summary})

    def current(self, specification: str) -> dict[str, Any] | None:
        """The receipt, if the outputs are whole and came from this specification."""
        receipt = read_json(self.receipt)
        if not isinstance(receipt, dict) or receipt.get("specification") != specification:
            return None
        return receipt if receipt.get("outputs") == [file_digest(path) for path in self.outputs] else None
