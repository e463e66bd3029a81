"""The values of an effect, and how a new one reaches the instances that run it."""

import inspect
import math
import threading
import weakref
from typing import Any, ClassVar, Protocol, Self, dataclass_transform

from fdengine import checks
from fdengine.native.state import State
from fdengine.processor import registry
from fdengine.processor.declarations import Declaration
from fdengine.processor.sources import Source
from fdengine.processor.sources.base import as_items, is_source
from fdengine.processor.sources.cases import Values, bounding_cases, first_case
from fdengine.processor.stage import Format, Stage


class Runner(Protocol):
    """What a description needs of each instance that runs it."""

    audio: Format
    fields: State
    latency: int

    def require_counts(self, targets: Values) -> None: ...

    def aim(self, targets: Values, is_bypassed: bool) -> None: ...


@dataclass_transform(kw_only_default=True, eq_default=False)
class Description:
    """An effect's parameters and settings, and how to build a running state from them.

    This is the half of `Processor` that processes no audio. The methods that a subclass defines
    see plain numbers, even where a parameter has a source.
    """

    word: ClassVar[str]  # its name on the command line; by default the class's, in lower case
    _declared: ClassVar[dict[str, Declaration[Any, Any]]] = {}
    # A source keeps time with the output, `latency` late, unless its parameter is named here.
    _acts_on_input: ClassVar[tuple[str, ...]] = ()
    _is_bypassed = False

    def __init_subclass__(cls) -> None:
        cls._declared = {
            name: declared
            for base in reversed(cls.__mro__)
            for name, declared in vars(base).items()
            if isinstance(declared, Declaration)
        }
        cls.word = vars(cls).get("word", cls.__name__.lower())
        registry.register(cls)
        if cls.__init__ is Description.__init__:
            defaults = {name: declared.default for name, declared in cls._declared.items()}
            keywords = [
                inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default)
                for name, default in (defaults | {"bypass": defaults.get("bypass", False)}).items()
            ]
            cls.__signature__ = inspect.Signature(keywords)  # type: ignore[attr-defined]

    def __init__(self, /, **given: Any) -> None:
        if "bypass" in given and "bypass" not in self._declared:
            checks.switches(bypass=given["bypass"])
            self._is_bypassed = bool(given.pop("bypass"))
        for name in given:
            if name not in self._declared:
                raise TypeError(self._no_such(name))
        self._start_from(
            {name: d.check(given.get(name, d.default)) for name, d in self._declared.items()}
        )
        self._check_cases(self._values)

    def _start_from(self, values: Values) -> None:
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

    def check_together(self, values: Values) -> None:
        """Raise ValueError if values that are each in range do not go together."""

    def check_running(self, values: Values, instance: Runner) -> None:
        """Raise ValueError if a state that is already running cannot follow these new values."""

    def _values_with(self, name: str, value: Any) -> Values:
        """All values, once one parameter has been set."""
        return self._values | {name: value}

    def _glide_targets(self, values: Values, audio: Format) -> Values:
        """The numbers and sources behind the kernel's rows, by name: by default, the parameters."""
        return {name: values[name] for name, declared in self._declared.items() if declared.glides}

    def _tail_after(self, frames: int, audio: Format) -> float:
        """What a render adds to an input of this length. `tail_frames` must suit any length."""
        return self.tail_frames(audio)

    # What users call.

    @classmethod
    def declarations(cls) -> list[Declaration[Any, Any]]:
        """Its parameters and settings, in order."""
        return list(cls._declared.values())

    @property
    def bypass(self) -> bool:
        """While it is True, new sound passes dry and in time, and the effect's tail rings on."""
        return self._is_bypassed

    @bypass.setter
    def bypass(self, is_bypassed: bool) -> None:
        checks.switches(bypass=is_bypassed)
        with self._lock:
            self._is_bypassed = bool(is_bypassed)
            self._revision += 1
            for instance in self._instances:
                instance.aim({}, self._is_bypassed)

    # What hosts and containers call.

    def _build(self, values: Values, audio: Format) -> Stage:
        """`build`, on the numbers with which the sources start."""
        if not any(map(is_source, values.values())):
            return self.build(audio)
        for name, value in values.items():
            for source in (item for item in as_items(value) if isinstance(item, Source)):
                source._require_fit(self._declared[name], audio.tempo.bpm)  # type: ignore[arg-type]
        start_s = audio.first_frame / audio.sample_rate
        return self._with(first_case(values, self._declared, start_s, audio.tempo.bpm)).build(audio)

    def _longest_tail(self, audio: Format, after: int | None = None) -> float:
        """The longest tail under its sources: after an input of that length, or of any."""
        since_s = -math.inf if after is None else after / audio.sample_rate
        cases = [self._with(case) for case in self._cases(audio, since_s)]
        if after is None:
            return max(case.tail_frames(audio) for case in cases)
        return max(case._tail_after(after, audio) for case in cases)

    def _cases(self, audio: Format, since_s: float = -math.inf) -> list[Values]:
        """Plain values that bound all that the sources will do, to size memory and latency by."""
        given = vars(self).get("_given", self._values)
        return [case for case, _ in bounding_cases(given, self._declared, audio.tempo.bpm, since_s)]

    def _with(self, numbers: Values) -> Self:
        """A stand-in for this processor, which has numbers where this has sources."""
        if not any(map(is_source, self._values.values())):
            return self
        stand_in = object.__new__(type(self))
        vars(stand_in).update(vars(self), _values=numbers, _given=self._values)
        return stand_in

    def _running_states(self) -> list[State]:
        """The states that run it now, for a subclass that sends them more than parameters."""
        with self._lock:
            return [instance.fields for instance in self._instances]

    def _check_cases(self, values: Values, instance: Runner | None = None) -> None:
        bpm = instance.audio.tempo.bpm if instance else 0.0
        for case, when in bounding_cases(values, self._declared, bpm):
            try:
                if instance:
                    self.check_running(case, instance)
                else:
                    self.check_together(case)
            except ValueError as error:
                if not when:
                    raise
                raise ValueError(f"{when}{error}") from None

    def _change(self, name: str, value: Any) -> None:
        with self._lock:
            values, instances = self._values_with(name, value), list(self._instances)
            self._check_cases(values)
            targets = [self._glide_targets(values, instance.audio) for instance in instances]
            for instance, wanted in zip(instances, targets, strict=True):
                instance.require_counts(wanted)
                self._check_cases(values, instance)
            self._values = values
            self._revision += 1
            for instance, wanted in zip(instances, targets, strict=True):
                instance.aim(wanted, self._is_bypassed)

    def _no_such(self, name: str) -> str:
        hint = checks.suggestion(name, self._declared) if self._declared else "it has none"
        return f"{type(self).__name__} has no parameter {name!r}; {hint}"

    def __setattr__(self, name: str, value: Any) -> None:
        # On our own effects a new attribute can only be a misspelling, which would do nothing.
        is_ours = type(self).__module__.startswith("fdengine.")
        if is_ours and not name.startswith("_") and not hasattr(type(self), name):
            raise AttributeError(self._no_such(name))
        super().__setattr__(name, value)

    def __reduce_ex__(self, protocol: Any) -> Any:
        if path := registry.file_of(type(self)):
            return registry.new_from_file, (path, type(self).__name__), self.__getstate__()
        return super().__reduce_ex__(protocol)

    def __getstate__(self) -> Values:
        running = "_lock", "_instances", "_revision", "_prepared"
        return {name: value for name, value in vars(self).items() if name not in running}

    def __setstate__(self, description: Values) -> None:
        vars(self).update(description)
        # A pickle from an earlier release lacks what has been declared since.
        defaults = {name: d.check(d.default) for name, d in self._declared.items()}
        self._start_from(defaults | self._values)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(self._arguments())})"

    def _arguments(self) -> list[str]:
        changed = [
            f"{name}={value!r}"
            for name, value in self._values.items()
            if value != self._declared[name].check(self._declared[name].default)
        ]
        return changed + ["bypass=True"] * self._is_bypassed
