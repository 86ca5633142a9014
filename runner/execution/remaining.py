"""What a plan still has to measure, judged by the files in its folder."""

from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from ...instruments.protocols import RfSweep
from ..planning.plan import Plan, Task
from ..schema.wafer_map import Site, chuck_label, sites_at
from ..storage.added import next_added_path
from ..storage.decisions import Decisions, read_decisions
from ..storage.folder import DUMMIES, RECORD, SITES, is_run


def site_folder(root: Path, site: Site) -> Path:
    """Return where a site's data goes."""
    return root / SITES / site.name if site.name else root


def dummy_folder(root: Path, chuck: float | None) -> Path:
    """Return where a wafer's dummies at one temperature go."""
    return root / DUMMIES / (chuck_label(chuck) if chuck else "")


def is_pursuing(task: Task, decided: Decisions) -> bool:
    """Return whether an ``until`` that follows this task has not ended yet."""
    return any(str(entry) not in decided.until for entry in task.goals)


def remaining_tasks(tasks: tuple[Task, ...], folder: Path) -> list[Task]:
    """Return the tasks that are left. Prompts are all repeated: each may have set something up."""
    decided = read_decisions(folder)
    left = [
        task
        for task in tasks
        if task.prompt or task.name not in decided.skipped
        if task.prompt or not (folder / task.file).exists() or is_pursuing(task, decided)
    ]
    return [] if all(task.prompt for task in left) else left


def unmeasured_dummies(plan: Plan, root: Path, chuck: float | None) -> list[Task]:
    """Return the steps on a wafer's dummies that are left at one temperature."""
    shared = (task for task in plan.tasks if plan.shared(task) and not task.prompt)
    return [task for task in shared if not (dummy_folder(root, chuck) / task.file).exists()]


def unmeasured_sites(plan: Plan, root: Path, chuck: float | None) -> Iterator[Site]:
    """Yield the sites at one temperature that still need the instruments."""
    for site in sites_at(plan.job.wafer, chuck):
        folder = site_folder(root, site)
        finished = is_run(folder) if site.name else not remaining_tasks(plan.tasks, folder)
        if not finished:
            yield site


def has_unmeasured_sites(plan: Plan, root: Path) -> bool:
    """Return whether any site or dummy still needs the instruments."""
    return any(
        next(unmeasured_sites(plan, root, chuck), None) or unmeasured_dummies(plan, root, chuck)
        for chuck in plan.chucks
    )


def next_files(plan: Plan, root: Path, sites: int) -> list[str]:
    """Return the paths in `root` that the dummies and the next `sites` sites still lack."""
    paths: list[Path] = []
    for chuck in plan.chucks:
        dummies = unmeasured_dummies(plan, root, chuck)
        paths += [dummy_folder(root, chuck) / task.file for task in dummies]
    left = (site for chuck in plan.chucks for site in unmeasured_sites(plan, root, chuck))
    for site in islice(left, sites):
        folder = site_folder(root, site)
        tasks = remaining_tasks(plan.of(site.subsite).tasks, folder)
        files = [folder / task.file for task in tasks if not task.prompt]
        paths += [path for path in files if not path.exists()]
        repeated = {part.task.file for goal in plan.of(site.subsite).goals for part in goal.parts}
        paths += [next_added_path(folder / file) for file in sorted(repeated)]
        paths += [folder / RECORD] if site.name else []
    return [path.relative_to(root).as_posix() for path in paths]


def next_sweep(plan: Plan, root: Path) -> RfSweep | None:
    """Return the first sweep that is left, which the network analyzer must be calibrated for."""
    left = remaining_tasks(plan.tasks, root)
    goals = [goal for goal in plan.goals if any(goal.entry in task.goals for task in left)]
    repeated = [part.task for goal in goals for part in goal.parts]
    return next((task.rf for task in (*left, *repeated) if task.rf), None)
