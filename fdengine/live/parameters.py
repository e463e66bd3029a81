"""The parameters of `Live` itself, declared like an effect's so that controllers can turn them."""

from fdengine.processor import Parameter
from fdengine.processor.stage import MAX_BPM, MIN_BPM


class _Declared:
    input_gain_db = Parameter(0, -60, 24, unit="dB", help="The gain before the effects")
    output_gain_db = Parameter(0, -60, 24, unit="dB", help="The gain after the effects")
    volume = Parameter(1, 0, 1, help="A volume pedal after the effects, from silent (0) to full")
    bpm = Parameter(120, MIN_BPM, MAX_BPM, help="The tempo")


HOST_PARAMETERS: dict[str, Parameter] = {
    name: declared for name, declared in vars(_Declared).items() if isinstance(declared, Parameter)
}
SAVED_LEVELS = "input_gain_db", "output_gain_db"  # those that a preset keeps
