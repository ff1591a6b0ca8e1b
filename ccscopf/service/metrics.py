"""Prometheus metrics. The only open label is the job, and jobs come from the service file."""

from collections.abc import Iterable
from typing import Any

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector

from ccscopf.results.result import EXIT_CODES
from ccscopf.service.dispatch import Freshness
from ccscopf.service.store import Run

OUTCOMES = (*EXIT_CODES, "failed", "cancelled")
PHASES = ("queue", "master", "screen", "total")
_SECONDS = (0.1, 0.3, 1, 3, 10, 30, 100, 300, 1000, 3000)
_TOTALS = {
    "rounds": ("rounds", "Rounds of master and screen."),
    "solver_iterations": ("solver_iterations", "Iterations of the master's solvers."),
    "handovers": ("solver_handovers", "Times that the fast solver gave up, and Ipopt took over."),
    "screened": ("outages_screened", "States screened, counted in every round."),
}
_LAST = {
    "rows": ("rows", "Cuts in the master of the last run."),
    "insecure": ("outages_insecure", "Insecure outages in the worst step of the last run."),
    "diverged": (
        "outages_diverged",
        "Outages with no power-flow solution in the worst step of the last run.",
    ),
    "risk_ratio": ("worst_risk_ratio", "The largest risk over its budget in the last run."),
    "realised_risk_ratio": ("risk_ratio", "The risk that came true over the promise, in the last 28 days."),
    "realised_risk_ratio_low": ("risk_ratio_low", "The lower end of its 95 % interval."),
    "realised_risk_ratio_high": ("risk_ratio_high", "The upper end of its 95 % interval."),
    "cost": ("cost_rate", "Cost of the last run's dispatch in $/h, averaged over its steps."),
    "forecast_written": ("forecast_timestamp_seconds", "When the forecast of the last run was written."),
    "case_written": ("case_timestamp_seconds", "When the case of the last run was written."),
    "plan_departure_mwh": (
        "plan_departure_mwh",
        "The last run's largest gap between stored energy and its plan.",
    ),
}


class Metrics:
    def __init__(self, jobs: Iterable[str]) -> None:
        self.registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)

        def make(kind: Any, name: str, text: str, *labels: str, **more: Any) -> Any:
            return kind(name, text, labels, namespace="ccscopf", registry=registry, **more)

        self.runs = make(Counter, "runs", "Runs that ended, by outcome.", "job", "status")
        self.retries = make(Counter, "attempts_lost", "Attempts that crashed or hung.", "job")
        self.late = make(Counter, "deadlines_missed", "Runs that were done after their deadline.", "job")
        self.queue = make(Gauge, "queue_length", "Runs that wait.", "job")
        self.worker_restarts = make(Counter, "worker_restarts", "Ray actors that were replaced.")
        self.reconnects = make(Counter, "ray_reconnects", "Times that Ray was lost or could not be reached.")
        self.workers = make(Gauge, "workers", "Ray actors that are ready.")
        self.ready = make(Gauge, "ready", "1 if /readyz says so.")
        self.period = make(
            Gauge, "schedule_period_seconds", "Real time between the last firing and the next.", "job"
        )
        self._phases = make(
            Histogram, "phase_seconds", "Time of a run in each phase.", "job", "phase", buckets=_SECONDS
        )
        self._starts = make(Counter, "starts", "Runs that started warm or cold.", "job", "start")
        self._calls = make(Counter, "calls", "Screening calls, by where they ran.", "job", "where")
        self._secure = make(Gauge, "secure", "1 if the last run ended secure.", "job")
        self._age = make(
            Gauge, "dispatch_age_seconds", "Since the last good dispatch, or else since start-up.", "job"
        )
        self._stale = make(Gauge, "dispatch_stale", "1 if the dispatch is stale, or there is none.", "job")
        self._overdue = make(
            Gauge, "dispatch_overdue_seconds", "Since the deadline of the first unserved firing.", "job"
        )
        self._measured = make(Gauge, "measurement_age_seconds", "Since the newest measurement's time.", "job")
        self._totals = {key: make(Counter, *text, "job") for key, text in _TOTALS.items()}
        self._last = {key: make(Gauge, *text, "job") for key, text in _LAST.items()}
        for job in jobs:  # a series must exist at 0 for its first rise to show
            for plain in (self.retries, self.late, self.queue, *self._totals.values()):
                plain.labels(job)
            split = (
                (self.runs, OUTCOMES),
                (self._phases, PHASES),
                (self._starts, ("warm", "cold")),
                (self._calls, ("ray", "local")),
            )
            for metric, values in split:
                for value in values:
                    metric.labels(job, value)

    def count(self, run: Run) -> None:
        """A run that is done."""
        job, figures = run["job"], run["figures"]
        self.runs.labels(job, run["status"]).inc()
        self._starts.labels(job, "warm" if figures["warm"] else "cold").inc()
        for key, counter in self._totals.items():
            counter.labels(job).inc(figures[key])
        for where, calls in figures["calls"].items():
            self._calls.labels(job, where).inc(calls)
        seconds = (
            run["started"] - run["submitted"],
            figures["master_seconds"],
            figures["screen_seconds"],
            run["finished"] - run["started"],
        )
        for phase, value in zip(PHASES, seconds, strict=True):
            self._phases.labels(job, phase).observe(max(value, 0.0))  # the clock may have been set back
        self.show(run)

    def show(self, run: Run) -> None:
        """Makes a run that is done the last one."""
        job = run["job"]
        self._secure.labels(job).set(run["status"] == "secure")
        if run["status"] != "infeasible":
            for key, gauge in self._last.items():
                if run["figures"].get(key) is not None:
                    gauge.labels(job).set(run["figures"][key])
                else:
                    gauge.remove(job)

    def age(self, job: str, dispatch: Freshness, measurement_seconds: float | None) -> None:
        self._age.labels(job).set(dispatch.age_seconds)
        self._stale.labels(job).set(dispatch.stale_because is not None)
        self._overdue.labels(job).set(dispatch.overdue_seconds)
        if measurement_seconds is None:
            self._measured.remove(job)
        else:
            self._measured.labels(job).set(measurement_seconds)
