"""The verbs, in parts. The loose modules are what a worker and the scheduler run."""

import tasks.released  # noqa: F401 (importing it is what keeps the old paths)
