"""The operations service: schedules, the HTTP API, metrics and the state on disk."""
