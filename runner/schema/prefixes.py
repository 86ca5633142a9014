"""Giving the steps and results of an ``include`` or a ``repeat`` names of their own."""

from collections.abc import Mapping
from typing import Any

from .arithmetic import renamed
from .results import prefixed
from .sequence import Extraction, ResultEntry, Step

Names = Mapping[str, str]  # the new name for each old one


def renamed_step(step: Step, steps: Names, results: Names) -> Step:
    """Return a step under its new name, with the new names of the results that its levels use."""
    content = step.model_dump(by_alias=True, exclude_unset=True)
    changed = _with_results(content, results)
    if changed != content:
        step = Step.model_validate(changed)
    return step.model_copy(update={"name": steps.get(step.name or "")})


def _with_results(value: Any, results: Names) -> Any:
    if not isinstance(value, dict):
        return value
    return {
        key: results.get(item, item) if key == "result" else _with_results(item, results)
        for key, item in value.items()
    }


def renamed_extraction(entry: Extraction, prefix: str, steps: Names) -> Extraction:
    """Return an ``extract`` entry whose results carry the prefix."""
    update = {
        "prefix": prefixed(prefix, entry.prefix) if entry.prefix else prefix,
        "steps": tuple(steps[step] for step in entry.steps or ()),
        "roles": {role: steps[step] for role, step in entry.roles.items()},
    }
    return entry.model_copy(update=update)


def renamed_result(entry: ResultEntry, steps: Names, results: Names) -> ResultEntry:
    """Return a result that uses the new names. Names from outside stay as they are."""
    step = entry.step and steps.get(entry.step, entry.step)
    return entry.model_copy(update={"step": step, "value": renamed(entry.value, results)})
