"""Runs generated cases, counts their failures by kind, and writes a small case of each kind.

python -m tests.generated --seeds 0:5000 --jobs 2 --out failures
python -m tests.generated --case failures/load-law-emt-17.toml
"""

import argparse
import os
import textwrap
import time
import tomllib
from collections import Counter, defaultdict
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import tieline
from tieline.cases.formats.writer import case_text

from .examination import CHECKS, examine
from .generator import generate
from .shrinking import shrink
from .stock import BLOCK


def seeds_of(text):
    """From "0:200" or "3,17,40:50"; a range leaves out its end."""
    spans = [[int(number) for number in part.split(":")] for part in text.split(",")]
    return [seed for span in spans for seed in (range(*span) if span[1:] else span)]


def _examine_seeds(names, seeds):
    return {seed: examine(generate(seed), names) for seed in seeds}


def _write_small_case(folder, found):
    seed, check, failure = found
    data, small_failure = shrink(generate(seed), check, failure)
    path = folder / f"{failure.kind}-{seed}.toml"
    comment = [
        *textwrap.wrap(f"Fails {check}: {small_failure.message}", 98),
        f"Repeat it: python -m tests.generated --case {path.name}",
        f"Shrunk from: python -m tests.generated --seeds {seed} --thorough",
    ]
    text = "".join(f"# {line}\n" for line in comment) + case_text(tieline.Case(data))
    path.write_text(text, encoding="utf-8")
    return path


def _mapped(function, items, jobs):
    if jobs == 1:
        yield from map(function, items)
        return
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Loaded kernels are never freed, so a worker makes way for a fresh one now and then.
    # ProcessPoolExecutor hangs under Python 3.11 once its workers retire; Pool does not.
    with get_context("spawn").Pool(jobs, maxtasksperchild=10) as pool:
        yield from pool.imap(function, items)


def _by_kind(verdicts):
    kinds = defaultdict(list)
    for seed, verdict in verdicts.items():
        for check, failure in verdict.failed.items():
            kinds[failure.kind].append((seed, check, failure))
    return dict(sorted(kinds.items(), key=lambda item: -len(item[1])))


def summary(verdicts):
    lines = [f"{'check':42} passed  failed  did not apply"]
    for check in CHECKS:
        passed = sum(check in own.passed for own in verdicts.values())
        failed = sum(check in own.failed for own in verdicts.values())
        reasons = Counter(own.skipped[check] for own in verdicts.values() if check in own.skipped)
        why = "; ".join(f"{count}: {reason}" for reason, count in reasons.most_common())
        lines.append(f"{check:42} {passed:6}  {failed:6}  {why}")
    for kind, found in _by_kind(verdicts).items():
        lines.append(f"{len(found):5} {kind}: seeds {','.join(str(own[0]) for own in found[:20])}")
    failing = sum(bool(own.failed) for own in verdicts.values())
    return "\n".join([*lines, f"{failing} of {len(verdicts)} cases failed"])


def main(arguments=None):
    parser = argparse.ArgumentParser(
        prog="python -m tests.generated", description=__doc__.split("\n")[0]
    )
    parser.add_argument("--seeds", type=seeds_of, default="0:200", help="as 0:5000 or 3,17")
    parser.add_argument("--case", type=Path, help="put this file through every check instead")
    parser.add_argument("--jobs", type=int, default=1, help="processes")
    parser.add_argument("--out", type=Path, help="a folder for the summary and the small cases")
    parser.add_argument("--shrink", type=int, default=1, help="how many cases of each kind")
    parser.add_argument("--thorough", action="store_true", help="every sweep and restart of each")
    options = parser.parse_args(arguments)
    if options.case:
        verdict = examine(tomllib.loads(options.case.read_text("utf-8")), list(CHECKS))
        print("\n".join(map(str, verdict.failed.values())) or "It passes.")
        return int(bool(verdict.failed))

    began, verdicts, log = time.perf_counter(), {}, []
    blocks = defaultdict(list)
    for seed in options.seeds:
        blocks[seed // BLOCK].append(seed)
    work = partial(_examine_seeds, list(CHECKS) if options.thorough else None)
    for block in _mapped(work, blocks.values(), options.jobs):
        verdicts |= block
        news = [f"seed {seed}: {own}" for seed in block for own in block[seed].failed.values()]
        log += news
        print(
            *news,
            f"{len(verdicts)} cases, {time.perf_counter() - began:.0f} s",
            sep="\n",
            flush=True,
        )
    print(text := summary(verdicts), flush=True)
    if options.out:
        options.out.mkdir(parents=True, exist_ok=True)
        (options.out / "summary.txt").write_text("\n".join([text, "", *log, ""]), encoding="utf-8")
        chosen = [own for found in _by_kind(verdicts).values() for own in found[: options.shrink]]
        for path in _mapped(partial(_write_small_case, options.out), chosen, options.jobs):
            print(f"wrote {path}", flush=True)
    return int(bool(log))
