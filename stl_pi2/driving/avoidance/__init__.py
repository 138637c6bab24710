"""Getting round what the plan does not know of: sensed obstacles, people, and unseen holds."""
