"""Direct transcription of a task, solved by Gauss-Newton steps on an augmented Lagrangian."""
