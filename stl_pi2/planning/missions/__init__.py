"""Plans the mission, then the window: stops on travel times alone, then a stretch at a time.

`reading` finds the stops in a formula, `site` the ways between them, and `stores` what runs down on
the way. `ordering` searches for the `rounds` that the robots go, and `timing` spreads them over the
time at hand. The result is a `timetable`, along which `stretches` optimises trajectories.
"""
