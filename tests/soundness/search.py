"""The soundness search. It prints the table of docs/certified.md, and exits with 1 on a finding or a kind not drawn.

Each result is added to a journal at once. --resume goes on from there, and tries again those problems that had a
finding: the table then shows what is left after a repair, and the journal keeps the earlier result.
"""

import argparse
import json
import os
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor, as_completed
from pathlib import Path

import numpy as np
from problems import ROOT, SOURCES, draws
from trial import tried

from surefilter._parts.registry import registry

FINDINGS = ("false bound", "false statement", "worse than zero", "crash")
STATUSES = ("certified", "infeasible", "unverified")


def searched(family, count, journal, pool):
    """The records of the family's problems."""
    lines = journal.read_text().splitlines() if journal.exists() else []
    records = {record["name"]: record for record in map(json.loads, lines)}
    wanted = draws(family, count)
    pending = [draw for draw in wanted if draw.name not in records or is_unexpected(records[draw.name])]
    with journal.open("a") as file:
        for future in as_completed(pool.submit(tried, draw) for draw in pending):
            record = future.result()
            records[record["name"]] = record
            print(json.dumps(record), file=file, flush=True)
            for finding, detail in record["findings"].items():
                print(f"{record['name']}: {finding}: {detail}", file=sys.stderr, flush=True)
    return [records[draw.name] for draw in wanted]


def row(family, records):
    statuses = Counter(record["status"] for record in records)
    findings = Counter(finding for record in records for finding in record["findings"])
    defaults = [record for record in records if record["status"] == "certified" and record["is_default"]]
    gaps = [gap(record) for record in defaults if any(record["attained"].values())]
    counts = [len(records), *(statuses[status] for status in STATUSES), *(findings[name] for name in FINDINGS)]
    spread = [f"{gap:.4g}" for gap in np.nanpercentile(gaps or [np.nan], [50, 90, 100])]
    return [family, *map(str, counts), *spread, str(len(defaults) - len(gaps))]  # the last have nothing attained


def gap(record):
    """Certified over attained, for the measure in which they are furthest apart."""
    asked_for = record["problem"]["certificate"].get("gamma")  # a limit that the problem sets, and no design lowers
    pairs = [(record["bounds"][measure], value) for measure, value in record["attained"].items() if value > 0]
    return max((bound / value for bound, value in pairs if bound != asked_for), default=np.nan)


def kinds_not_drawn(family, records):
    tables = [table for record in records for table in record.get("problem", {}).values() if isinstance(table, dict)]
    kinds = {kind for of_heading in registry().kinds.values() for kind in of_heading if kind.startswith(f"{family}.")}
    return sorted(kinds - {table["kind"] for table in tables})


def is_unexpected(record):
    """hiv_aem has no filter that estimates a constant, so it may lose to one. It must then say so."""
    is_vacuous = any(warning.startswith("Vacuous") for warning in record.get("warnings", ()))
    return any(finding != "worse than zero" or not is_vacuous for finding in record["findings"])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("families", nargs="*", default=list(SOURCES))
    parser.add_argument("--problems", type=int, default=1000, help="for each family")
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    parser.add_argument("--journals", type=Path, default=ROOT / "build" / "soundness")
    parser.add_argument("--resume", action="store_true")
    options = parser.parse_args()
    options.journals.mkdir(parents=True, exist_ok=True)
    found = False
    with ProcessPoolExecutor(options.jobs) as pool:
        for family in options.families:
            journal = options.journals / f"{family}.jsonl"
            if not options.resume:
                journal.unlink(missing_ok=True)
            records = searched(family, options.problems, journal, pool)
            print("|", " | ".join(row(family, records)), "|", flush=True)
            if missed := kinds_not_drawn(family, records):
                print(f"never drawn: {', '.join(missed)}", file=sys.stderr)
            found |= bool(missed) or any(map(is_unexpected, records))
    return int(found)


if __name__ == "__main__":
    sys.exit(main())
