"""The values of an effect, and how a new one reaches the instances that run it."""

import inspect
import threading
import weakref
from typing import Any, ClassVar, Protocol, dataclass_transform

from fdengine import checks
from fdengine.native.state import State
from fdengine.processor.declarations import Declaration
from fdengine.processor.stage import Format, Stage


class Runner(Protocol):
    """What a description needs of each instance that runs it."""

    audio: Format
    state: State
    latency: int

    def require_counts(self, targets: dict[str, Any]) -> None: ...

    def aim(self, targets: dict[str, Any]) -> None: ...


@dataclass_transform(kw_only_default=True, eq_default=False)
class Description:
    """An effect's parameters and settings, and how to build a running state from them.

    This is the half of `Processor` that processes no audio.
    """

    word: ClassVar[str]  # its name on the command line; by default the class's, in lower case
    _declared: ClassVar[dict[str, Declaration[Any, Any]]] = {}

    def __init_subclass__(cls) -> None:
        cls._declared = {
            name: declared
            for base in reversed(cls.__mro__)
            for name, declared in vars(base).items()
            if isinstance(declared, Declaration)
        }
        cls.word = vars(cls).get("word", cls.__name__.lower())
        if cls.__init__ is Description.__init__:
            keywords = [
                inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=declared.default)
                for name, declared in cls._declared.items()
            ]
            cls.__signature__ = inspect.Signature(keywords)  # type: ignore[attr-defined]

    def __init__(self, /, **given: Any) -> None:
        for name in given:
            if name not in self._declared:
                raise TypeError(self._no_such(name))
        self._start_from(
            {name: d.check(given.get(name, d.default)) for name, d in self._declared.items()}
        )
        self.check_together(self._values)

    def _start_from(self, values: dict[str, Any]) -> None:
        self._values = values
        self._lock = threading.RLock()  # never taken by the audio thread
        self._instances: weakref.WeakSet[Runner] = weakref.WeakSet()
        self._revision = 0  # counts the changes to all that `build` reads

    # What a subclass defines.

    def build(self, audio: Format) -> Stage:
        """Allocate a clean state for a stream, and name the kernel that works on it."""
        raise NotImplementedError(f"{type(self).__name__} must define build(self, audio)")

    def tail_frames(self, audio: Format) -> float:
        """How long the output takes to fall by 90 dB once the input ends, without the latency."""
        return 0

    def check_together(self, values: dict[str, Any]) -> None:
        """Raise ValueError if values that are each in range do not go together."""

    def check_running(self, values: dict[str, Any], instance: Runner) -> None:
        """Raise ValueError if a state that is already running cannot follow these new values."""

    def _values_with(self, name: str, value: Any) -> dict[str, Any]:
        """All values, once one parameter has been set."""
        return self._values | {name: value}

    def _glide_targets(self, values: dict[str, Any], audio: Format) -> dict[str, Any]:
        """What the kernel's rows glide to, by name: by default, each parameter as it is."""
        return {name: values[name] for name, declared in self._declared.items() if declared.glides}

    @classmethod
    def declarations(cls) -> list[Declaration[Any, Any]]:
        """Its parameters and settings, in order."""
        return list(cls._declared.values())

    def _tail_after(self, frames: int, audio: Format) -> float:
        """What a render adds to an input of this length. `tail_frames` must suit any length."""
        return self.tail_frames(audio)

    def _running_states(self) -> list[State]:
        """The states that run it now, for a subclass that sends them more than parameters."""
        with self._lock:
            return [instance.state for instance in self._instances]

    def _change(self, name: str, value: Any) -> None:
        with self._lock:
            values, instances = self._values_with(name, value), list(self._instances)
            self.check_together(values)
            targets = [self._glide_targets(values, instance.audio) for instance in instances]
            for instance, wanted in zip(instances, targets, strict=True):
                instance.require_counts(wanted)
                self.check_running(values, instance)
            self._values = values
            self._revision += 1
            for instance, wanted in zip(instances, targets, strict=True):
                instance.aim(wanted)

    def _no_such(self, name: str) -> str:
        hint = checks.suggestion(name, self._declared) if self._declared else "it has none"
        return f"{type(self).__name__} has no parameter {name!r}; {hint}"

    def __setattr__(self, name: str, value: Any) -> None:
        # On our own effects a new attribute can only be a misspelling, which would do nothing.
        is_ours = type(self).__module__.startswith("fdengine.")
        if is_ours and not name.startswith("_") and not hasattr(type(self), name):
            raise AttributeError(self._no_such(name))
        super().__setattr__(name, value)

    def __getstate__(self) -> dict[str, Any]:
        running = "_lock", "_instances", "_revision", "_prepared"
        return {name: value for name, value in vars(self).items() if name not in running}

    def __setstate__(self, description: dict[str, Any]) -> None:
        vars(self).update(description)
        # A pickle from an earlier release lacks what has been declared since.
        defaults = {name: d.check(d.default) for name, d in self._declared.items()}
        self._start_from(defaults | self._values)

    def __repr__(self) -> str:
        changed = (
            f"{name}={value!r}"
            for name, value in self._values.items()
            if value != self._declared[name].check(self._declared[name].default)
        )
        return f"{type(self).__name__}({', '.join(changed)})"
