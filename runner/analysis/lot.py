"""Extracting many sites at once, on all cores or on a Dask cluster."""

import os
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Executor, as_completed
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from ...extraction import Parameter, Result
from ...measurements import BjtbenchError, DataError, UsageError
from ..plugins import load_plugin, loaded_plugins
from ..storage.folder import RunFolder, make_folder, now, write_record
from ..storage.method_results import MethodResult
from ..storage.records import RunRecord, SitePlace
from ..workers import process_pool
from .request import Request, with_earlier_results
from .sequence_methods import save_results

# Sites go out in batches of a fixed size: each starts from the one before it in its batch, so
# the results do not depend on the number of workers.
_BATCH = 10
_CONNECT_TIMEOUT = 10  # seconds


@dataclass(frozen=True)
class SiteJob:
    """A site's data, where its results go, and the run that it belongs to."""

    source: Path
    target: Path
    wafer: str
    chuck: float | None = None  # its run's temperature, in a lot that has several


def _copied_site(measured: RunRecord, job: SiteJob) -> RunRecord:
    """Return the record of a site whose results go into another folder than its data."""
    place = measured.site or SitePlace()
    return RunRecord(
        kind="site",
        state="complete",
        started=now(),
        inputs=[str(job.source)],
        site=place.replace(wafer=job.wafer, chuck=place.chuck or job.chuck),
        simulated=measured.simulated,
        bad_contact=measured.bad_contact,
        temperature=measured.temperature,
        instruments=measured.instruments,
    )


def _extract_batch(request: Request, batch: Sequence[SiteJob], plugins: Sequence[Path]) -> int:
    for plugin in plugins:
        load_plugin(plugin)
    start: Mapping[str, Parameter] = {}
    for job in batch:
        site, found = RunFolder(job.source), []
        record = site.parsed_record
        if record.kind is None:
            raise DataError(f"{job.source}: not found. Workers must see the same files and paths.")
        if not record.bad_contact:
            try:
                new = request.run_on_folder(site, start=start)
            except DataError as error:  # one damaged file should not cost the rest of the lot
                new = [MethodResult(request.method, Result({}), str(error))]
            start = new[0].result.parameters or start
            found = with_earlier_results(RunFolder(job.target), new)
        if job.target != job.source:
            make_folder(job.target, durable=False)
            write_record(job.target, _copied_site(record, job))
            site = RunFolder(job.target)
        save_results(site, found, simulated=request.simulated)
    return len(batch)


@contextmanager
def _executor(jobs: int, scheduler: str | None) -> Iterator[Executor]:
    if scheduler is None:
        with process_pool(jobs) as pool:
            yield pool
        return
    try:
        from distributed import Client
    except ImportError:
        advice = "In the bjtbench checkout, run: pip install '.[cluster]'"
        raise UsageError(f"--scheduler needs Dask. {advice}") from None
    try:
        client = Client(scheduler, timeout=_CONNECT_TIMEOUT)
    except (OSError, ValueError) as error:
        raise BjtbenchError(f"no Dask scheduler answers at {scheduler}: {error}") from None
    with client:
        yield client.get_executor(pure=False)


def extract_sites(
    request: Request, work: Sequence[SiteJob], jobs: int | None, scheduler: str | None
) -> Iterator[int]:
    """Extract every site, yielding the count that is done so far."""
    batches = [work[first : first + _BATCH] for first in range(0, len(work), _BATCH)]
    jobs, done = min(jobs or os.cpu_count() or 1, len(batches)), 0
    if jobs <= 1 and scheduler is None:
        for batch in batches:
            yield (done := done + _extract_batch(request, batch, ()))
        return
    with _executor(jobs, scheduler) as pool:
        futures = [pool.submit(_extract_batch, request, b, loaded_plugins()) for b in batches]
        try:
            for future in as_completed(futures):
                yield (done := done + future.result())
        finally:
            for future in futures:
                future.cancel()
