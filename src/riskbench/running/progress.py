"""Progress lines that reach the terminal from inside a notebook that papermill runs."""

import time


class Progress:
    """Prints a line for a finished job, at most every few seconds, and always for the last."""

    def __init__(self, title: str, total: int) -> None:
        self.title, self.total, self.done = title, total, 0
        self.started = self.printed = time.monotonic()
        print(f"{title}: {total} to do", flush=True)

    def advance(self, name: str) -> None:
        self.done += 1
        now = time.monotonic()
        if now - self.printed > 5 or self.done == self.total:
            self.printed = now
            print(
                f"{self.title}: {self.done}/{self.total} after {now - self.started:.0f} s ({name})",
                flush=True,
            )
