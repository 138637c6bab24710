"""Runs orders on processes of this machine, which take and return lines of JSON."""

from __future__ import annotations

import contextlib
import json
import os
import selectors
import subprocess
import sys
from collections.abc import Generator, Sequence

from stl_pi2.study.orders import Order, Outcome, carry_out

_PROGRAM = "import sys; sys.path[:] = sys.argv[1:]; from stl_pi2.study.local import serve; serve()"


def serve() -> None:
    """Be a worker, until the study's process closes the pipe or dies."""
    with contextlib.suppress(BrokenPipeError), open(os.dup(1), "w") as answers:
        os.dup2(2, 1)  # anything that a library prints stays out of the answers
        for line in sys.stdin:
            print(json.dumps(carry_out(line)), file=answers, flush=True)


class _Worker:
    """It holds one order at a time, so that a crash is laid on the run that caused it."""

    order: Order

    def __init__(self, alone: bool) -> None:
        one_thread = {} if alone else {"STL_PI2_THREADS": "1"}
        self._process = subprocess.Popen(
            [sys.executable, "-c", _PROGRAM, *sys.path],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={"OPENBLAS_NUM_THREADS": "1"} | one_thread | dict(os.environ),
            start_new_session=True,  # Ctrl-C is for the study, which then stops its workers
        )
        assert self._process.stdin and self._process.stdout
        self._orders, self.answers = self._process.stdin, self._process.stdout

    @property
    def alive(self) -> bool:
        return self._process.poll() is None

    def send(self, order: Order) -> None:
        self.order = order
        with contextlib.suppress(BrokenPipeError):  # `receive` reports the death
            self._orders.write(order.as_json().encode() + b"\n")
            self._orders.flush()

    def receive(self) -> Outcome:
        line = self.answers.readline()
        if line.endswith(b"\n"):
            return json.loads(line)
        status = self._process.wait()
        how = f"was killed by signal {-status}" if status < 0 else f"exited with status {status}"
        return {"error": f"the worker process {how}"}

    def stop(self) -> None:
        self._process.kill()
        self._process.wait()
        self.answers.close()
        with contextlib.suppress(BrokenPipeError):
            self._orders.close()


def run_locally(
    orders: Sequence[Order], workers: int
) -> Generator[tuple[Order, Outcome], None, None]:
    """Yield outcomes as they come. Closing the generator stops the workers."""
    waiting = list(reversed(orders))
    workers = min(workers, len(orders))
    with contextlib.ExitStack() as stack:
        busy = stack.enter_context(selectors.DefaultSelector())

        def assign(worker: _Worker | None) -> None:
            if worker is None or not worker.alive:
                if worker is not None:
                    worker.stop()
                worker = _Worker(alone=workers == 1)
                stack.callback(worker.stop)
            worker.send(waiting.pop())
            busy.register(worker.answers, selectors.EVENT_READ, worker)

        for _ in range(workers):
            assign(None)
        while busy.get_map():
            for ready, _ in busy.select():
                worker = busy.unregister(ready.fileobj).data
                finished = worker.order, worker.receive()
                if waiting:
                    assign(worker)
                yield finished
