"""The funnel service: Algorithm 2, then one atomic update of the controller's parameters."""

from __future__ import annotations

import contextlib
from typing import Any

from stl_pi2.blas import one_blas_thread
from stl_pi2.guide.adaptation import AdaptationRule, adapt_funnels
from stl_pi2.guide.policy import Policy
from stl_pi2.ros.calls import Server
from stl_pi2.ros.endpoint import Endpoint, Interrupted
from stl_pi2.ros.remote import ADAPT, PolicySetter


def main(endpoint: Endpoint) -> int:
    problem = endpoint.load()[0].problem
    set_policy = PolicySetter(endpoint)

    def adapt(request: Any) -> Any:
        policy = Policy.from_arrays(problem, request["policy"])
        adapted = adapt_funnels(policy, request["states"], AdaptationRule(**request["rule"]))
        set_policy(adapted)
        return adapted.to_arrays()

    server = Server(endpoint, ADAPT, adapt)
    with contextlib.suppress(Interrupted), one_blas_thread():
        while True:
            endpoint.spin()
            server.serve()
    return 0
