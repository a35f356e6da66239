# From the root of the repository: docker build -f deploy/Dockerfile -t nonfirm:1.0.0 .

FROM python:3.11-slim-bookworm AS build
WORKDIR /src
COPY pyproject.toml constraints.txt README.md LICENSE ./
COPY config config
COPY connectors connectors
COPY scheduler scheduler
RUN python -m venv /opt/nonfirm \
    && /opt/nonfirm/bin/pip install --no-cache-dir --constraint constraints.txt '.[iec104]'

FROM python:3.11-slim-bookworm
RUN groupadd --gid 10001 nonfirm \
    && useradd --no-log-init --uid 10001 --gid nonfirm --home-dir /var/lib/nonfirm --shell /usr/sbin/nologin nonfirm \
    && install -d -o nonfirm -g nonfirm -m 0750 /var/lib/nonfirm
COPY --from=build /opt/nonfirm /opt/nonfirm
ENV PATH=/opt/nonfirm/bin:$PATH \
    NONFIRM_HTTP__HOST=0.0.0.0 \
    NONFIRM_HTTP__PORT=9464
USER 10001:10001
WORKDIR /var/lib/nonfirm
VOLUME /var/lib/nonfirm
EXPOSE 9464
HEALTHCHECK --interval=30s --timeout=10s --start-period=2m \
    CMD ["python", "-c", "import urllib.request as web; web.build_opener(web.ProxyHandler({})).open('http://127.0.0.1:9464/healthz')"]
ENTRYPOINT ["nonfirm"]
CMD ["serve", "/etc/nonfirm/site.toml"]
