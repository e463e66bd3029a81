from typing import Annotated

import typer

from fdengine.cli.messages import say


def command(
    names: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[EFFECT]...", help="Say more about these effects.", show_default=False
        ),
    ] = None,
) -> None:
    """List the effects, with their keys, defaults and ranges, and the presets.

    \b
    fdengine effects
    fdengine effects flanger
    """
    from fdengine.cli.effect_reference import LEGEND, describe, describe_presets
    from fdengine.presets.catalogue import all_effects, find_effect

    if names:
        parts = [*(describe(find_effect(name), in_full=True) for name in names), LEGEND]
    else:
        parts = [describe(effect, in_full=False) for effect in all_effects().values()]
        parts += [f"{LEGEND}\n'fdengine effects NAME' says more about one.", describe_presets()]
    say("\n\n".join(parts))
