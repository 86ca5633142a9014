"""The order of the steps in an HP8753's full two-port calibration."""

from ...link import CommandError

_REFLECTION = tuple(f"CLASS{port}{standard}" for port in ("11", "22") for standard in "ABC")
_MENUS = {"REFL": _REFLECTION, "TRAN": ("FWDT", "FWDM", "REVT", "REVM"), "ISOL": ("FWDI", "REVI")}
_MENU_ENDS = {"REFD": "REFL", "TRAD": "TRAN", "ISOD": "ISOL"}
STANDARDS = {standard: menu for menu, standards in _MENUS.items() for standard in standards}
STEPS = (*_MENUS, *_MENU_ENDS, *STANDARDS, "OMII", "SAV2")


def out_of_turn() -> CommandError:
    """Return the error for a step outside its calibration or its menu."""
    return CommandError(69, "NO CALIBRATION CURRENTLY IN PROGRESS")


class Dialogue:
    """One calibration in progress. Whatever is connected is taken for the right standard."""

    def __init__(self) -> None:
        self._menu = ""
        self._done: set[str] = set()

    def take(self, step: str) -> None:
        """Note one of `STEPS`, or refuse it."""
        if STANDARDS.get(step, self._menu) != self._menu:
            raise out_of_turn()
        needed = _MENUS if step == "SAV2" else _MENUS.get(_MENU_ENDS.get(step, ""), ())
        if not self._done.issuperset(needed):
            raise CommandError(68, "ADDITIONAL STANDARDS NEEDED")
        if step in _MENUS:
            self._menu = step
        else:
            self._done.add("ISOL" if step == "OMII" else _MENU_ENDS.get(step, step))
