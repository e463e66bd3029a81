"""The [live] table of a preset: the gains that `fdengine live` starts with."""

from typing import Any

from fdengine import checks
from fdengine.live.parameters import HOST_PARAMETERS, SAVED_LEVELS
from fdengine.presets.tables import check_keys, within


def levels_from_table(table: Any) -> dict[str, float]:
    with within("[live]"):
        if not isinstance(table, dict):
            raise ValueError("the gains must stand under a line [live], with single brackets")
        check_keys(table, required=(), optional=SAVED_LEVELS)
        return {
            name: checks.number(name, value, HOST_PARAMETERS[name].low, HOST_PARAMETERS[name].high)
            for name, value in table.items()
        }
