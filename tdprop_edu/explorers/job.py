"""A run that an explorer has started. In a thread of its own, it can outlive that explorer."""

import atexit
import sys
import threading
from collections.abc import Callable
from pathlib import Path

from tdprop_edu.deep import Run, TrainConfig, train
from tdprop_edu.explorers.live import now_and_then, run_in
from tdprop_edu.explorers.picture import DRAWING


def threads_can_draw() -> bool:
    """Colab does not show what a background thread sends to a widget."""
    return "google.colab" not in sys.modules


class Job:
    """`run` is the latest news. `on_change` is called when there is more, and at the end."""

    def __init__(
        self,
        config: TrainConfig,
        folder: Path,
        run: Run | None,
        on_change: Callable[[], None],
        in_background: bool,
    ) -> None:
        self.config, self.folder, self.run, self.on_change = config, folder, run, on_change
        self.in_background, self.is_going, self.error = in_background, True, ""
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._train, daemon=True)

    def start(self) -> None:
        """Begin training; and unless in the background, go on until it ends."""
        if self.in_background:
            atexit.register(self.stop)  # so that shutting the kernel down saves the run
            self._thread.start()
        else:
            self._train()

    def stop(self) -> None:
        """Save the run and stop it."""
        self._stopping.set()
        self.wait()

    def wait(self) -> Run | None:
        """Wait until training has ended, and return the run, if there is one."""
        if self._thread.is_alive():
            self._thread.join()
        return self.run

    def _train(self) -> None:
        run = self.run
        try:
            if not self.in_background:
                self._report(run)  # so that the explorer says at once how to stop
            report = now_and_then(self._report)
            run = train(
                self.config, self.folder, progress=False, on_log=report, stop=self._stopping
            )
        except KeyboardInterrupt:  # `train` has saved the run
            run = run_in(self.folder)
            raise
        except Exception as error:  # a thread's or a button's traceback would go unseen
            run, self.error = getattr(error, "run", self.run), str(error) or repr(error)
        finally:
            atexit.unregister(self.stop)
            self._report(run, is_going=False)

    def _report(self, run: Run | None, is_going: bool = True) -> None:
        with DRAWING:
            self.run, self.is_going = run, is_going
            self.on_change()
