"""Running the service: the HTTP server, and the supervisor of `pellucid serve`."""
