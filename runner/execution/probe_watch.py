"""Telling dead dies from a broken probe, by trying the probes where they should work."""

from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path

from ..planning.plan import Plan
from ..schema.wafer_map import Site, sites_at
from ..storage.folder import RunFolder, is_run
from .remaining import site_folder

# At a yield of 80 %, chance gives three bad sites in a row once in 125, and that costs only one
# touchdown. A broken probe should scratch as few dies as can be.
BAD_IN_A_ROW = 3
_REFERENCES = 3  # the last good device may have died of its measurement


def reference_sites(plan: Plan, root: Path, bad: Sequence[Site], attempt: int) -> list[Site]:
    """Return where to try the probes that failed on `bad`: the last good site, then others."""
    good = _good_sites(plan, root, bad[-1])
    last = list(islice(good, 1))
    others = _untried_sites(plan, root, bad, attempt, _REFERENCES - len(last))
    return [*last, *others, *islice(good, _REFERENCES - len(last) - len(others))]


def _good_sites(plan: Plan, root: Path, like: Site) -> Iterator[Site]:
    """Yield the sites that passed the contact check, the latest first."""
    for chuck in reversed(plan.chucks):
        for site in reversed(list(sites_at(plan.job.wafer, chuck))):
            folder = site_folder(root, site)
            usable = site.pins == like.pins and is_run(folder)
            if usable and not RunFolder(folder).parsed_record.bad_contact:
                yield site


def _untried_sites(
    plan: Plan, root: Path, bad: Sequence[Site], attempt: int, count: int
) -> list[Site]:
    """Return sites from the wafer's middle outwards, since dead dies cluster, most at the edge.

    Each resumption takes others, so that bad luck cannot stop a run twice at one place.
    """
    sites = [site for site in sites_at(plan.job.wafer, bad[-1].chuck) if site.pins == bad[-1].pins]
    middle = sum(complex(site.x or 0, site.y or 0) for site in sites) / len(sites)
    left = [site for site in sites if site not in bad and not is_run(site_folder(root, site))]
    left.sort(key=lambda site: abs(complex(site.x or 0, site.y or 0) - middle))
    if len(left) <= count:
        return left
    return [left[(attempt - 1 + k * (len(left) // count)) % len(left)] for k in range(count)]
