"""The HTTP API. Routes parse a request, call one verb in `tasks`, and render its answer."""

import tasks.released  # noqa: F401 (keeps the old path of `server`)
