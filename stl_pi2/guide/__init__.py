"""The policy: funnels, the guide laws that enforce them, and funnel adaptation."""
