"""A Python thread beside the stream, which does one small job over and over."""

import threading

JOIN_LIMIT_S = 0.25  # for one that is stuck in a read, and has nothing to lose


class Worker:
    """A subclass defines `step`, and perhaps `finish`. An exception ends it, as its `failure`."""

    pause_s = 0.05

    def __init__(self) -> None:
        self.failure: Exception | None = None
        self._stopping = threading.Event()
        name = f"fdengine-{type(self).__name__.lower()}"
        self._thread = threading.Thread(target=self._run, name=name, daemon=True)

    def step(self) -> None:
        raise NotImplementedError

    def finish(self) -> None:
        """Called once at the end, whether it ran, failed or was never started."""

    @property
    def is_calling(self) -> bool:
        """Whether the code that asks runs on this worker's thread."""
        return threading.current_thread() is self._thread

    def start(self) -> None:
        self._thread.start()

    def close(self, limit_s: float = JOIN_LIMIT_S) -> bool:
        """Returns whether it ended in time."""
        self._stopping.set()
        if self._thread.ident is None:
            self.finish()
        else:
            self._thread.join(limit_s)
        return not self._thread.is_alive()

    def _run(self) -> None:
        try:
            try:
                while not self._stopping.wait(self.pause_s):
                    self.step()
            finally:
                self.finish()
        except Exception as error:
            self.failure = error
