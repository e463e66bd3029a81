from typing import Annotated

import typer

from fdengine.cli import file_options as options
from fdengine.cli.messages import say


def command(
    names: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[NAME]...", help="Say more about these effects or presets.", show_default=False
        ),
    ] = None,
    load: options.Load = None,
) -> None:
    """List the effects, with their keys, defaults and ranges, and the presets.

    \b
    fdengine effects
    fdengine effects flanger
    fdengine effects shimmer
    """
    from fdengine.cli.effect_reference import describe_all, describe_named

    say(describe_named(names) if names else describe_all())
