from fdengine.cli.messages import say
from fdengine.errors import DeviceError, Error


def command() -> None:
    """List the sound devices and the MIDI inputs.

    Give 'fdengine live' a number from the list, a name, or part of a name.
    """
    from fdengine.live.devices import NO_DEVICE_REMEDY, list_devices
    from fdengine.live.midi import list_ports
    from fdengine.live.portaudio import PortAudio

    with PortAudio() as portaudio:
        devices = list_devices(portaudio)
    if not devices:
        raise DeviceError(f"there is no sound device; {NO_DEVICE_REMEDY}")
    say(f"{'':>3}  {'In':>3}  {'Out':>3}  {'Rate':>6}  Sound device")
    for device in devices:
        default = f", default {' and '.join(device.default_for)}" if device.default_for else ""
        say(
            f"{device.number:>3}  {device.inputs:>3}  {device.outputs:>3}  "
            f"{device.sample_rate:>6g}  {device.name} ({device.system}{default})"
        )
    try:
        ports = list_ports()
    except Error as error:
        say(f"\n{error}")
        return
    say(f"\n{'':>3}  MIDI input" if ports else "\nThere is no MIDI input.")
    for number, port in enumerate(ports):
        say(f"{number:>3}  {port}")
