"""The topics, services and actions by which jobs reach a Dispatcher, and by which it reports."""
