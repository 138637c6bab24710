"""The learners. They see the plant only through an episode source.

    paper.py        Guided PI² as published.
    auto.py         The default method. It starts by `probing`, and goes on by searches of the
                    planner and by `policy_improvement`.
    transfer.py     Carries a policy from simulation to a robot.

The last two are built from these parts:

    identification/ What episodes show of the drift, the noise and the actuators.
    tightening.py   What a plan leaves for deviations.
    plan_policy.py  The feedback policy that follows a plan.
    corrections.py  The loop of plan, trial and update; `trials.py` keeps its best result.
    pi2/            Improves a policy where the fitted model cannot.
"""
