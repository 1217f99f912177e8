"""The HTTP API. Routes parse a request, call one verb in `tasks`, and render its answer."""
