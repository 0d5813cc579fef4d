# From the repository's root: docker build --file deploy/Dockerfile --tag indexwire:0.3.0 .
FROM python:3.11-slim-bookworm AS build
WORKDIR /src
COPY LICENSE README.md pyproject.toml requirements-dev.txt ./
COPY engine engine
COPY feeds feeds
COPY indexwire indexwire
COPY publishers publishers
# As constraints, the tested versions are kept and the test tools are left out.
RUN python -m venv /opt/indexwire \
    && /opt/indexwire/bin/pip install --no-cache-dir --constraint requirements-dev.txt '.[ccxt]'

FROM python:3.11-slim-bookworm
COPY --from=build /opt/indexwire /opt/indexwire
RUN useradd --uid 10001 --user-group --no-create-home --no-log-init indexwire \
    && install --directory --owner 10001 --group 10001 /var/lib/indexwire
# Every role serves its metrics and probes on the same port.
ENV PATH=/opt/indexwire/bin:$PATH \
    INDEXWIRE_HOST=0.0.0.0 \
    INDEXWIRE_PORT=8080 \
    INDEXWIRE_STREAM_PORT=8081 \
    INDEXWIRE_STATE=/var/lib/indexwire \
    INDEXWIRE_LOG_FORMAT=json
USER 10001:10001
WORKDIR /var/lib/indexwire
EXPOSE 8080 8081
HEALTHCHECK --interval=10s --timeout=5s --start-period=60s \
    CMD ["python", "-c", "import http.client as h; c = h.HTTPConnection('127.0.0.1:8080'); c.request('GET', '/readyz'); raise SystemExit(c.getresponse().status != 200)"]
ENTRYPOINT ["indexwire"]
CMD ["run"]
