"""The learners. They see the plant only through an episode source."""
