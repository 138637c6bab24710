"""Runs orders on a Dask cluster. The scheduler reruns whatever a lost worker held."""

from __future__ import annotations

import logging
from collections.abc import Generator, Sequence
from concurrent.futures import CancelledError

from stl_pi2.errors import InputError, RunFault
from stl_pi2.study.orders import Order, Outcome, carry_out, failure


def run_on_cluster(
    orders: Sequence[Order], address: str
) -> Generator[tuple[Order, Outcome], None, None]:
    """Yield outcomes as they come. Closing the generator cancels the rest."""
    try:
        import distributed
    except ImportError:
        raise InputError(
            "--scheduler needs Dask: install stl_pi2 with its extra 'cluster'"
        ) from None
    try:
        client = distributed.Client(address, set_as_default=False)
    except (ValueError, TypeError) as error:
        raise InputError(
            f"--scheduler {address}: expected an address such as tcp://HOST:8786 ({error})"
        ) from None
    except (OSError, RuntimeError) as error:
        raise RunFault(f"no Dask scheduler answers at {address}: {error}") from None
    lost = RunFault(f"lost the Dask scheduler at {address}; --resume continues the study")
    with client:
        if not client.nthreads():
            logging.getLogger("stl_pi2").warning("%s has no workers yet; waiting", address)
        texts = [order.as_json() for order in orders]
        pending = dict(zip(client.map(carry_out, texts, pure=False), orders, strict=True))
        for future in distributed.as_completed(pending, loop=client.loop):
            try:
                outcome = future.result()
            except CancelledError:
                raise lost from None
            except Exception as error:  # such as a run that has killed several workers
                if client.status != "running":
                    raise lost from None
                outcome = failure(error)
            future.release()
            yield pending.pop(future), outcome
