"""Working through a plan: temperatures, sites and steps, skipping whatever is already on disk."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

from ...instruments.errors import InstrumentError
from ...instruments.protocols import Prober, RfSweep
from ...measurements import Measurement, Provenance, read, write
from ..observer import Observer
from ..planning.plan import Plan, Task
from ..schema.wafer_map import Site, chuck_label, sites_at
from ..storage.folder import DUMMIES, SITES, is_run, make_folder, now, write_record
from ..storage.records import RunRecord, SitePlace
from .contact import contact_fault
from .instrument_control import Instruments
from .steps import measure

_UNKNOWN = "?"
_SUSPECT_RUN = 5  # bad contacts in a row; at a yield of 80 %, chance gives it once in 3000 sites


def site_folder(root: Path, site: Site) -> Path:
    """Return where a site's data goes."""
    return root / SITES / site.name if site.name else root


def unmeasured_sites(plan: Plan, root: Path, chuck: float | None) -> Iterator[Site]:
    """Yield the sites at one temperature that still need the instruments."""
    for site in sites_at(plan.job.wafer, chuck):
        folder = site_folder(root, site)
        finished = is_run(folder) if site.name else not _remaining_tasks(plan.tasks, folder)
        if not finished:
            yield site


def has_unmeasured_sites(plan: Plan, root: Path) -> bool:
    """Return whether any site still needs the instruments."""
    return any(next(unmeasured_sites(plan, root, chuck), None) for chuck in plan.chucks)


def next_sweep(plan: Plan, root: Path) -> RfSweep | None:
    """Return the first sweep that is left, which the network analyzer must be calibrated for."""
    return next((task.rf for task in _remaining_tasks(plan.tasks, root) if task.rf), None)


def _remaining_tasks(tasks: tuple[Task, ...], folder: Path) -> list[Task]:
    """Return the tasks that are left. Prompts are all repeated: each may have set something up."""
    left = [task for task in tasks if task.prompt or not (folder / task.file).exists()]
    return [] if all(task.prompt for task in left) else left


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
    ) -> None:
        self._plan, self._instruments, self._root, self._record = plan, instruments, root, record
        self._observer, self._finished = observer, finished
        self._wafer = plan.job.wafer
        self._temperature = plan.job.temperature
        self._prober: Prober | None = None
        self._done, self._total = 0.0, 0.0  # seconds, as planned
        self._planned, self._taken = 0.0, 0.0  # by the sites so far, moves included
        self._bad_in_a_row = 0
        self._probes: str = "device"
        self._junction: str | None = None

    def run(self, *, resumed: bool) -> None:
        """Measure all that is missing."""
        plan, instruments = self._plan, self._instruments
        if resumed:  # nobody knows where the probes and cables were left
            self._probes = _UNKNOWN if {t.probes for t in plan.tasks} != {"device"} else "device"
            self._junction = _UNKNOWN if any(task.cv for task in plan.tasks) else None
        if rf := next_sweep(plan, self._root):
            # A lost calibration should stop the run now, not after an hour of DC sweeps.
            self._retry_then_turn_off(
                lambda: instruments["network_analyzer"].configure(rf), ("network_analyzer",)
            )
        if plan.has_sites:
            self._prober = (
                instruments["prober"]
                if "prober" in instruments.identities
                else instruments.operator.prober()
            )
        left = {chuck: list(unmeasured_sites(plan, self._root, chuck)) for chuck in plan.chucks}
        self._total = plan.duration
        self._done = self._total * (1 - sum(map(len, left.values())) / plan.site_count)
        for chuck, sites in left.items():
            if sites and chuck is not None:
                self._set_chuck(chuck)
            if sites and self._wafer:
                self._measure_dummies(chuck)
            for site in sites:
                begun, clock = self._done, instruments.clock.now()
                self._measure_site(site)
                self._planned += self._done - begun
                self._taken += instruments.clock.now() - clock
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

    def _retry_then_turn_off(self, work: Callable[[], Any], kinds: tuple[str, ...]) -> Any:
        result = self._instruments.retry(work, kinds)
        self._instruments.turn_off(kinds)
        return result

    def _move(self, action: Callable[[Prober], Any]) -> Any:
        """Separate, then act. Every measurement has confirmed its outputs off before this."""
        prober = self._prober
        assert prober is not None

        def work() -> Any:
            prober.separate()
            return action(prober)

        return self._instruments.retry(
            work, ["prober"] if "prober" in self._instruments.identities else []
        )

    def _set_chuck(self, chuck: float) -> None:
        self._progress("", f"chuck to {chuck_label(chuck)}")
        self._temperature = self._move(lambda prober: prober.set_temperature(chuck))

    def _land(self, where: tuple[int, int, int] | None) -> None:
        def action(prober: Prober) -> None:
            if where:
                prober.move_to(*where)
            prober.contact()

        self._move(action)

    def _dummies(self, chuck: float | None) -> Path:
        return self._root / DUMMIES / (chuck_label(chuck) if chuck else "")

    def _measure_dummies(self, chuck: float | None) -> None:
        folder, dummies = self._dummies(chuck), self._wafer and self._wafer.dummies
        for task in self._plan.tasks:
            if dummies and self._plan.shared(task) and not (folder / task.file).exists():
                make_folder(folder)
                self._land((*dummies.die, getattr(dummies, task.probes)))
                self._measure(task, folder, DUMMIES)

    def _measure_site(self, site: Site) -> None:
        plan, folder, started = self._plan, site_folder(self._root, site), now()
        fault = None
        make_folder(folder)
        if self._wafer and site.x is not None and site.y is not None and site.subsite:
            where = (site.x, site.y, self._wafer.subsites[site.subsite])
            if self._touch_down(where, site.name):  # a second scrub often breaks the oxide
                fault = self._touch_down(where, site.name)
            self._bad_in_a_row = self._bad_in_a_row + 1 if fault else 0
            if self._bad_in_a_row == _SUSPECT_RUN:
                self._instruments.warn(
                    f"{_SUSPECT_RUN} bad contacts in a row, up to {site.name}: a probe may have "
                    "failed. Once it is mended, 'bjtbench resume --retry-bad' tries them again."
                )
        elif site.name:
            self._land(None)
        tasks = [] if fault else _remaining_tasks(plan.tasks, folder)
        self._done += sum(t.duration for t in plan.tasks if t not in tasks and not plan.shared(t))
        self._done += plan.contact.duration if plan.contact else 0.0
        for task in tasks:
            if plan.shared(task):  # copied, so that each site's folder stands alone
                write(read(self._dummies(site.chuck) / task.file), folder / task.file)
            else:
                self._measure(task, folder, site.name)
        if site.name:
            run = self._record
            record = RunRecord(
                kind="site",
                site=SitePlace(**asdict(site)),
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
            )
            write_record(folder, record)
            self._finished(folder)

    def _touch_down(self, where: tuple[int, int, int], site: str) -> str | None:
        """Land on a site and return what the contact check finds wrong."""
        self._land(where)
        plan, bias = self._plan, self._plan.contact and self._plan.contact.bias
        if bias is None or self._wafer is None:
            return None
        self._progress(site, "contact check")
        self._connect_meter(None)
        check, polarity = self._wafer.contact_check, plan.job.polarity
        return self._retry_then_turn_off(
            lambda: contact_fault(bias, check, polarity, self._instruments), ("dc_analyzer",)
        )

    def _connect_meter(self, junction: str | None) -> None:
        if junction != self._junction:
            self._instruments.operator.connect_meter(junction)
            self._junction = junction

    def _measure(self, task: Task, folder: Path, site: str) -> None:
        instruments, observer, begun = self._instruments, self._observer, self._done
        self._progress(site, task.name)
        if task.prompt:
            instruments.operator.ask(task.prompt)
            return
        if self._wafer is None and task.probes != self._probes:
            instruments.operator.place_probes(task.probes)
            self._probes = task.probes
        self._connect_meter(task.junction)

        def report(part: int, so_far: Callable[[], Measurement]) -> None:
            self._done = (self._done if part else begun) + task.durations[part]
            self._progress(site, task.name)
            observer.measured(site, task.name, so_far)

        origin, polarity = self._provenance(task), self._plan.job.polarity
        data = instruments.retry(
            lambda: measure(task, instruments, polarity, origin, report), task.kinds
        )
        try:
            instruments.turn_off(task.kinds)
        finally:
            write(data, folder / task.file)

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
