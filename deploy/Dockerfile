# Build from the repository's root:  docker build -f deploy/Dockerfile -t ccscopf:0.1.0 .
FROM python:3.11-slim-bookworm AS build
COPY . /source
RUN sh /source/deploy/install.sh /source /opt/ccscopf

FROM python:3.11-slim-bookworm
# KubeRay's probes use wget. It may start Ray from a login shell, which forgets the PATH that is set below.
RUN apt-get update \
    && apt-get install --yes --no-install-recommends coinor-libipopt1v5 wget \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --uid 10001 --create-home ccscopf \
    && install -d -o ccscopf /var/lib/ccscopf /var/cache/ccscopf \
    && echo 'PATH=/opt/ccscopf/bin:$PATH' > /etc/profile.d/ccscopf.sh \
    && echo '{}' > /home/ccscopf/ray_bootstrap_config.yaml
COPY --from=build /opt/ccscopf /opt/ccscopf
# With these, and the empty cluster file above, `ray start` contacts no cloud or statistics address.
ENV PATH=/opt/ccscopf/bin:$PATH \
    NUMBA_CACHE_DIR=/var/cache/ccscopf \
    OPENBLAS_NUM_THREADS=1 \
    RAY_USAGE_STATS_ENABLED=0 \
    RAY_USAGE_STATS_REPORT_URL=http://127.0.0.1:9/
# A worker must end before it can join a new head. By Ray's defaults it takes minutes to give up the old one.
ENV RAY_raylet_liveness_self_check_interval_ms=2000 \
    RAY_grpc_client_keepalive_timeout_ms=10000
USER 10001
WORKDIR /var/lib/ccscopf
RUN python -c "import ccscopf.service.preload"
EXPOSE 8000
HEALTHCHECK --start-period=60s CMD ["wget", "-qO-", "http://127.0.0.1:8000/healthz"]
CMD ["ccscopf", "serve", "/etc/ccscopf/service.toml", "--state", "/var/lib/ccscopf", "--host", "0.0.0.0"]
