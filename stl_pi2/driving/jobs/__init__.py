"""One job after another under a site's standing rules, with no learnt run. See dispatcher.py."""
