"""The parameters and settings that several pitch shifters declare alike."""

from fdengine.processor import InterpolatorChoice, Parameter, Size, Switch

MAX_FORMANT_SEMITONES = 12


def keep_formants(default: bool) -> Switch:
    return Switch(default, help="Leave the formants of a voice where they are")


def formant_semitones() -> Parameter:
    return Parameter(
        0,
        -MAX_FORMANT_SEMITONES,
        MAX_FORMANT_SEMITONES,
        unit="semitones",
        help="Move the formants: up is a smaller voice",
    )


def lowest_hz() -> Size:
    return Size(80, 20, 320, unit="Hz", help="The lowest note; lower means more lag")


def downward_interpolator() -> InterpolatorChoice:
    return InterpolatorChoice("sinc32", help="How to read between samples, when shifting down")


def a4_hz() -> Parameter:
    return Parameter(440, 380, 500, unit="Hz", help="The tuning: the frequency of A4")
