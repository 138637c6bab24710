"""Calls between our nodes that carry arrays, over two standard services.

NAME/send takes a request in pieces, and NAME/fetch returns the reply in pieces: one message of
several megabytes takes many times longer than its pieces do. A call has an id, so a piece that
arrives twice does no harm.
"""

from __future__ import annotations

import json
import time
import uuid
from collections.abc import Callable
from typing import Any

import numpy as np
from rcl_interfaces.srv import GetParameters, SetParametersAtomically

from stl_pi2.arrays import Array
from stl_pi2.errors import InputError, RunFault, StlPi2Error
from stl_pi2.ros import messages
from stl_pi2.ros.endpoint import Endpoint

_PIECE = 50_000  # doubles
_DEADLINE = 3600.0  # s, for a server that is there but busy
_BUSY, _UNKNOWN = "busy", "unknown"


def _encode(tree: Any) -> tuple[str, list[Array]]:
    """Return JSON in which each array is a place in the pieces, and the pieces."""
    flat: list[Array] = [np.zeros(0)]

    def set_aside(values: Array) -> Any:
        place = {"$at": sum(map(len, flat)), "shape": values.shape}
        flat.append(values.ravel())
        return place

    text, data = json.dumps(tree, default=set_aside), np.concatenate(flat)
    return text, [data[first : first + _PIECE] for first in range(0, max(len(data), 1), _PIECE)]


def _decode(text: str, pieces: list[Any]) -> Any:
    data = np.concatenate([np.asarray(piece, dtype=float) for piece in pieces])

    def restore(item: dict[str, Any]) -> Any:
        if "$at" not in item:
            return item
        return data[item["$at"] :][: int(np.prod(item["shape"]))].reshape(item["shape"]).copy()

    return json.loads(text, object_hook=restore)


class Server:
    """Callbacks only store; `serve` does the work, so the handler may itself call and spin."""

    def __init__(self, endpoint: Endpoint, name: str, handler: Callable[[Any], Any]) -> None:
        self._endpoint, self._handler = endpoint, handler
        self._call, self._text, self._count = "", "", 0
        self._pieces: dict[int, Any] = {}
        self._reply: tuple[str, list[Array]] | None = None
        endpoint.node.create_service(SetParametersAtomically, f"{name}/send", self._on_send)
        endpoint.node.create_service(GetParameters, f"{name}/fetch", self._on_fetch)

    @property
    def was_called(self) -> bool:
        return bool(self._call)

    def _on_send(self, request: Any, response: Any) -> Any:
        try:
            header, data = (parameter.value for parameter in request.parameters)
            call, index, count, text = json.loads(header.string_value)
        except (ValueError, TypeError):
            response.result.reason = "this service is for stl_pi2's own nodes"
            return response
        if call != self._call:
            self._call, self._text, self._count, self._pieces = call, text, count, {}
            self._reply = None
        self._pieces[index] = data.double_array_value
        response.result.successful = True
        return response

    def _on_fetch(self, request: Any, response: Any) -> Any:
        call, index = [*request.names, "", ""][:2]
        parts: list[str | Array] = [_BUSY if call == self._call else _UNKNOWN]
        if call == self._call and self._reply is not None:
            text, pieces = self._reply
            parts = [text, str(len(pieces)), pieces[int(index)]]
        response.values = [messages.parameter_value(part) for part in parts]
        return response

    def serve(self) -> None:
        """Answer the waiting call, if there is one. Our own errors go back to the caller."""
        if self._reply is not None or not self._call or len(self._pieces) < self._count:
            return
        call = self._call
        request = _decode(self._text, [self._pieces[index] for index in range(self._count)])
        try:
            reply = {"value": self._handler(request)}
        except StlPi2Error as error:
            reply = {"error": str(error), "bad_input": isinstance(error, InputError)}
        if call == self._call:
            self._reply = _encode(reply)


class Client:
    def __init__(self, endpoint: Endpoint, name: str, poll: float = 0.001) -> None:
        self._endpoint, self._name, self._poll = endpoint, name, poll
        self._send: Any = endpoint.node.create_client(SetParametersAtomically, f"{name}/send")
        self._fetch: Any = endpoint.node.create_client(GetParameters, f"{name}/fetch")

    def __call__(self, request: Any) -> Any:
        return self._endpoint.interruptible(lambda: self._exchange(request), allowed=False)

    def _exchange(self, request: Any) -> Any:
        call, (text, pieces) = uuid.uuid4().hex, _encode(request)
        for index, piece in enumerate(pieces):
            header = json.dumps([call, index, len(pieces), text])
            content = messages.parameters({"header": header, "data": piece})
            self._endpoint.call(self._send, SetParametersAtomically.Request(parameters=content))
        deadline = time.monotonic() + _DEADLINE
        while len(first := self._piece(call, 0)) == 1:
            if time.monotonic() > deadline:
                raise RunFault(f"{self._name} did not finish within {_DEADLINE:g} s")
            self._endpoint.pause(self._poll)
        rest = [self._piece(call, index) for index in range(1, int(first[1].string_value))]
        data = [values[2].double_array_value for values in (first, *rest)]
        reply = _decode(first[0].string_value, data)
        if "error" in reply:
            raise (InputError if reply["bad_input"] else RunFault)(reply["error"])
        return reply["value"]

    def _piece(self, call: str, index: int) -> Any:
        request = GetParameters.Request(names=[call, str(index)])
        values = self._endpoint.call(self._fetch, request, _DEADLINE).values
        if values[0].string_value == _UNKNOWN:
            raise RunFault(
                f"{self._name} lost a call: its node restarted, or two runs share a namespace"
            )
        return values
