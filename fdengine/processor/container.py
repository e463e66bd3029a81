"""What Chain and Parallel share: they hold other processors."""

from collections.abc import Iterator
from typing import Any

from fdengine.processor.base import Processor


class Container(Processor):
    """Processors in order. Index it or loop over it to reach them."""

    def __init__(self, *processors: Processor, **settings: Any) -> None:
        name = type(self).__name__
        for processor in processors:
            if not isinstance(processor, Processor):
                raise TypeError(
                    f"a {name} takes processors, as in {name}(Chorus(), Echo()), not {processor!r}"
                )
        super().__init__(**settings)
        self._processors = processors

    def __iter__(self) -> Iterator[Processor]:
        return iter(self._processors)

    def __len__(self) -> int:
        return len(self._processors)

    def __bool__(self) -> bool:
        return True

    def __getitem__(self, index: int) -> Processor:
        return self._processors[index]

    def _arguments(self) -> list[str]:
        return [*map(repr, self), *super()._arguments()]
