"""Working through a plan: temperatures, sites and steps, skipping whatever is already on disk."""

from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from ...extraction import Parameter
from ...instruments.errors import InstrumentError
from ...instruments.protocols import Prober
from ...measurements import Measurement, Provenance, read, write
from ..analysis.sequence_methods import earlier_result
from ..analysis.site_decisions import OncePerWafer, means_in, pursue, skip_after_failure
from ..observer import Observer
from ..planning.plan import Plan, Task
from ..planning.until import Goal
from ..schema.sequence import Structure
from ..schema.wafer_map import Site, chuck_label, sites_at
from ..storage.added import added_paths, next_added_path, pass_notes, with_notes
from ..storage.decisions import DECISIONS
from ..storage.folder import DUMMIES, make_folder, now, write_record
from ..storage.records import RunRecord, SitePlace
from .cables import UNKNOWN, Cables
from .contact import ContactError, active_fault, check_device, diagnose
from .damage import checksum
from .instrument_control import Instruments
from .probe_watch import BAD_IN_A_ROW, reference_sites
from .remaining import (
    dummy_folder,
    next_sweep,
    remaining_tasks,
    site_folder,
    unmeasured_dummies,
    unmeasured_sites,
)
from .steps import measure


class SiteLoop:
    """Measures the sites that are left. `finished` is told of each site that has all its data."""

    def __init__(
        self,
        plan: Plan,
        instruments: Instruments,
        root: Path,
        record: RunRecord,
        observer: Observer,
        finished: Callable[[Path], None],
        attempt: int,
    ) -> None:
        self._plan, self._instruments, self._root, self._record = plan, instruments, root, record
        self._observer, self._finished = observer, finished
        self._wafer = plan.job.wafer
        self._devices = self._wafer.devices if self._wafer else {}
        self._temperature = plan.job.temperature
        self._prober: Prober | None = None
        self._done, self._total = 0.0, 0.0  # seconds, as planned
        self._trigger_check = plan.trigger_check  # still to come
        self._planned, self._taken = 0.0, 0.0  # by the sites so far, moves included
        self._attempt = attempt
        first = record.diagnoses_from  # a replay must not add readings to an older transcript
        self._diagnoses = first is not None and attempt >= first
        self._checked = False  # the single device
        # Since the last good contact, by the pins used: the bad sites, and the files measured.
        self._doubtful: dict[Hashable, dict[Site, tuple[str, str]]] = {}
        self._unproven: dict[Hashable, list[Path]] = {}
        self._probes: str = "device"
        self._cables = Cables(plan.job, instruments)
        self._once = OncePerWafer()
        self._landed: tuple[int, int, int] | None = None

    def run(self, *, resumed: bool) -> None:
        """Measure all that is missing."""
        plan, instruments = self._plan, self._instruments
        if resumed:  # nobody knows where the probes and cables were left
            self._probes = UNKNOWN if {t.probes for t in plan.tasks} != {"device"} else "device"
            if any(task.cv for task in plan.tasks):
                self._cables.junction = UNKNOWN
        if rf := next_sweep(plan, self._root):
            # A lost calibration should stop the run now, not after an hour of DC sweeps.
            kinds = ("network_analyzer",)
            instruments.retry(lambda: instruments["network_analyzer"].configure(rf), kinds)
            instruments.turn_off(kinds)
        if plan.has_sites:
            self._prober = (
                instruments["prober"]
                if "prober" in instruments.identities
                else instruments.operator.prober()
            )
        left = {chuck: list(unmeasured_sites(plan, self._root, chuck)) for chuck in plan.chucks}
        self._total = plan.duration
        settled = sum(seconds for chuck, seconds in plan.settling.items() if not left[chuck])
        measuring = self._total - sum(plan.settling.values()) - plan.trigger_check
        self._done = settled + measuring * (1 - sum(map(len, left.values())) / plan.site_count)
        for chuck, sites in left.items():
            if chuck is not None and (sites or unmeasured_dummies(plan, self._root, chuck)):
                self._set_chuck(chuck)
            self._measure_dummies(chuck)
            for site in sites:
                begun, clock = self._done, instruments.clock.now()
                self._measure_site(site)
                self._planned += self._done - begun
                self._taken += instruments.clock.now() - clock
            for pins in list(self._doubtful):
                self._try_probes(pins)
        if self._prober:
            self._move(lambda prober: None)

    def lift(self) -> None:
        """After a failure, and only with the outputs off: take the probes off the wafer."""
        if self._prober and "prober" in self._instruments.identities:
            with suppress(InstrumentError):
                self._prober.recover()
                self._prober.separate()

    def _progress(self, site: str, step: str) -> None:
        pace = self._taken / self._planned if self._planned and self._taken else 1.0
        self._observer.progress(site, step, pace * self._done, pace * self._total)

    def _move(self, action: Callable[[Prober], Any]) -> Any:
        """Separate, then act. Every measurement has confirmed its outputs off before this."""
        prober = self._prober
        assert prober is not None
        self._landed = None

        def work() -> Any:
            prober.separate()
            return action(prober)

        return self._instruments.retry(
            work, ["prober"] if "prober" in self._instruments.identities else []
        )

    def _set_chuck(self, chuck: float) -> None:
        self._progress("", f"chuck to {chuck_label(chuck)}")
        self._temperature = self._move(lambda prober: prober.set_temperature(chuck))
        self._done += self._plan.settling[chuck]

    def _land(self, where: tuple[int, int, int] | None) -> None:
        def action(prober: Prober) -> None:
            if where:
                prober.move_to(*where)
            prober.contact()

        self._move(action)
        self._landed = where

    def _measure_dummies(self, chuck: float | None) -> None:
        folder, dummies = dummy_folder(self._root, chuck), self._wafer and self._wafer.dummies
        for task in unmeasured_dummies(self._plan, self._root, chuck):
            assert dummies is not None
            make_folder(folder)
            self._land((*dummies.die, getattr(dummies, task.probes)))
            self._measure(
                task, folder / task.file, Site(DUMMIES, subsite=next(iter(self._devices)))
            )
            self._keep_checksum(folder / task.file)
            self._unproven.setdefault(DUMMIES, []).append(folder / task.file)

    def _keep_checksum(self, path: Path) -> None:
        """Note a file that belongs to no site. The record is saved when the run ends or stops."""
        name = path.relative_to(self._root).as_posix()
        self._record.checksums = {**self._record.checksums, name: checksum(path)}

    def _measure_site(self, site: Site) -> None:
        plan, folder, started = self._plan.of(site.subsite), site_folder(self._root, site), now()
        fault = None
        if self._wafer:
            if self._touch_down(site, stay=bool(site.pins)):  # a second scrub may break the oxide
                fault = self._touch_down(site)
        elif site.name:
            self._land(None)
        tasks = [] if fault else remaining_tasks(plan.tasks, folder)
        self._done += sum(t.duration for t in plan.tasks if t not in tasks and not plan.shared(t))
        self._done += plan.contact.duration if plan.contact else 0.0
        if fault:
            self._note_bad_contact(site, started, fault)
            return
        self._probes_work(site.pins)
        make_folder(folder)
        self._checked = False
        for index, task in enumerate(tasks):
            if plan.job.sequence.stop_on_fail and self._skips_the_rest(site, tasks, index):
                break
            if task.prompt or not (folder / task.file).exists():
                self._take(task, site)
            for goal in (goal for goal in plan.goals if goal.entry in task.goals):
                self._pursue(goal, site)
        if (folder / DECISIONS).exists():
            self._unproven.setdefault(site.pins, []).append(folder / DECISIONS)
        if site.name:
            self._finish_site(site, started, None)

    def _take(self, task: Task, site: Site) -> None:
        """Measure a step. What another place has is copied, so that each folder stands alone."""
        path = site_folder(self._root, site) / task.file
        if self._plan.shared(task) and not task.prompt:
            write(read(dummy_folder(self._root, site.chuck) / task.file), path)
            return
        alike = (s for s in sites_at(self._wafer, site.chuck) if s.subsite == site.subsite)
        folders = (site_folder(self._root, other) for other in alike)
        if not (task.once_per_wafer and self._once.copy(folders, path)):
            self._measure(task, path, site)
            if not task.prompt:
                self._note_file(path, site)

    def _note_file(self, path: Path, site: Site) -> None:
        self._unproven.setdefault(site.pins, []).append(path)
        if not site.name:
            self._keep_checksum(path)

    def _skips_the_rest(self, site: Site, tasks: list[Task], index: int) -> bool:
        record, left = self._record_of(site), tasks[index:]
        previous = tasks[index - 1] if index else None
        skips = skip_after_failure(site_folder(self._root, site), record, previous, left)
        self._done += skips * sum(task.duration for task in left if not self._plan.shared(task))
        return skips

    def _pursue(self, goal: Goal, site: Site) -> None:
        folder, clock = site_folder(self._root, site), self._instruments.clock
        since = clock.now()

        def add_pass(task: Task, rows: Sequence[range]) -> None:
            def notes() -> dict[str, str]:
                nonlocal since
                began, since = since, clock.now()
                return pass_notes(rows, since - began)

            path = next_added_path(folder / task.file)
            make_folder(path.parent)
            self._measure(task, path, site, notes)
            self._note_file(path, site)

        if text := pursue(goal, folder, self._record_of(site), add_pass):
            self._observer.tell(f"{site.name}: {text}" if site.name else text)

    def _record_of(self, site: Site) -> RunRecord:
        """Return the run's record with a sub-site's own sequence, polarity and files."""
        plan = self._plan.of(site.subsite)
        if plan is self._plan:
            return self._record
        own = plan.job.stored_device()
        files = {task.name: task.file for task in plan.tasks if not task.prompt}
        return self._record.replace(sequence=own.sequence, polarity=own.polarity, files=files)

    def _finish_site(self, site: Site, started: str, fault: str | None) -> None:
        run, folder = self._record_of(site), site_folder(self._root, site)
        place = {key: getattr(site, key) for key in ("name", "x", "y", "subsite", "chuck")}
        if site.subsite:
            keys = {"pins", "width", "length", "count"}
            place |= self._devices[site.subsite].model_dump(include=keys, exclude_none=True)
        paths = [folder / name for name in run.files.values() if (folder / name).exists()]
        paths += [added for path in paths for added in added_paths(path)]
        record = RunRecord(
            kind="site",
            site=SitePlace(**place),
            bad_contact=fault,
            state="complete",
            temperature=self._temperature,
            started=started,
            finished=now(),
            simulated=run.simulated,
            sequence=run.sequence,
            station=run.station,
            polarity=run.polarity,
            instruments=run.instruments,
            files=run.files,
            checksums={path.relative_to(folder).as_posix(): checksum(path) for path in paths},
        )
        make_folder(folder)
        write_record(folder, record)
        self._finished(folder)

    def _touch_down(self, site: Site, *, stay: bool = False) -> str | None:
        """Land on a wafer's site and return what the contact check finds wrong.

        With `stay`, probes that are already there are not lifted.
        """
        assert self._wafer and site.x is not None and site.y is not None and site.subsite
        where = (site.x, site.y, self._devices[site.subsite].number)
        if not (stay and where == self._landed):
            self._land(where)
        plan = self._plan.of(site.subsite)
        if plan.contact is None:
            return None
        self._progress(site.name, "contact check")
        self._cables.connect(site.subsite)
        return active_fault(plan.contact, plan.job.polarity, self._instruments)

    def _note_bad_contact(self, site: Site, started: str, fault: str) -> None:
        """A site is flagged only once its probes are known to work. Until then it is unmeasured."""
        waiting = self._doubtful.setdefault(site.pins, {})
        waiting[site] = started, fault
        if not self._diagnoses:
            self._probes_work(site.pins)
        elif len(waiting) >= BAD_IN_A_ROW:
            self._try_probes(site.pins)

    def _probes_work(self, pins: Hashable) -> None:
        self._unproven.pop(pins, None)
        self._unproven.pop(DUMMIES, None)
        for site, (started, fault) in self._doubtful.pop(pins, {}).items():
            self._finish_site(site, started, fault)

    def _try_probes(self, pins: Hashable) -> None:
        """After bad contacts, go on if the probes work elsewhere, and stop if they do not."""
        bad, cause = list(self._doubtful[pins]), ""
        references = reference_sites(self._plan, self._root, bad, self._attempt)
        for site in references:
            if (fault := self._touch_down(site)) is None:
                break
            if not cause:
                plan = self._plan.of(site.subsite)
                assert plan.contact is not None
                found = diagnose(plan.contact, plan.job.polarity, self._instruments)
                cause = found.text if found else fault
        else:
            if references:
                keys = (DUMMIES, *self._doubtful)
                unproven = [path for key in keys for path in self._unproven.get(key, ())]
                self._record.suspect = [p.relative_to(self._root).as_posix() for p in unproven]
                raise ContactError(_broken_probe(bad, references, cause))
            self._instruments.warn(
                "No site passed the contact check, so a probe may be broken. Once it is mended, "
                "'bjtbench resume --retry-bad' tries them again."
            )
        self._probes_work(pins)

    def _check_device(self, task: Task, site: str) -> None:
        """Check a single device before its first step, and again after the probes were away."""
        plan = self._plan
        if not (self._diagnoses and plan.contact and task.name in plan.contact.steps):
            return
        if self._checked and not (task.probes == "device" and self._probes != "device"):
            return
        if not self._checked and task.probes != "device":
            self._probes = UNKNOWN  # an operator who expects the dummy first has not landed yet
        self._place_probes("device")
        self._cables.connect(None)
        self._progress(site, "contact check")
        check_device(plan.contact, plan.job.polarity, self._instruments)
        self._checked = True

    def _place_probes(self, structure: Structure) -> None:
        if self._wafer is None and structure != self._probes:
            self._instruments.operator.place_probes(structure)
            self._probes = structure

    def _measure(
        self, task: Task, path: Path, where: Site, added: Callable[[], dict[str, str]] | None = None
    ) -> None:
        """`added` gives the notes of readings that are beyond the plan, once they are taken."""
        site = where.name
        instruments, observer, begun = self._instruments, self._observer, self._done
        self._check_device(task, site)
        self._progress(site, task.name)
        if task.prompt:
            instruments.operator.ask(task.prompt)
            self._checked = False
            return
        if task.rf:
            begun, self._trigger_check = begun + self._trigger_check, 0.0
        self._place_probes(task.probes)
        self._cables.connect(where.subsite, task.junction)

        def report(part: int, so_far: Callable[[], Measurement]) -> None:
            if not added:
                self._done = (self._done if part else begun) + task.durations[part]
                observer.measured(site, task.name, so_far)
            self._progress(site, task.name)

        def earlier(name: str) -> Parameter:
            record = self._record_of(where).replace(temperature=self._temperature)
            return earlier_result(record, means_in(path.parent, record), name)

        origin, polarity = self._provenance(task), self._plan.of(where.subsite).job.polarity
        data = instruments.retry(
            lambda: measure(task, instruments, polarity, origin, report, earlier), task.kinds
        )
        try:
            instruments.turn_off(task.kinds)
        finally:
            write(with_notes(data, added()) if added else data, path)

    def _provenance(self, task: Task) -> Provenance:
        notes = {"sequence": self._plan.name, "step": task.name, "measured": now()}
        if task.probes != "device":
            notes["structure"] = task.probes
        return Provenance(
            source=task.file,
            temperature=self._temperature,
            simulated=self._plan.simulated,
            instruments=tuple(self._instruments.identities[kind] for kind in task.kinds),
            leads=self._instruments.station.leads() if task.bias else {},
            notes=notes,
        )


def _broken_probe(bad: list[Site], references: list[Site], cause: str) -> str:
    failed, tried = (", ".join(site.name for site in sites) for sites in (bad, references))
    return (
        f"a probe seems broken, so the wafer is stopped. The contact check failed on {failed}, "
        f"and then on {tried}, where it should pass. On {references[0].name}, {cause}. "
        "Mend it: resuming tries these sites again."
    )
