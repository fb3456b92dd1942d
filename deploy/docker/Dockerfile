# From the top of the checkout: docker build -t rtident -f deploy/docker/Dockerfile .

FROM python:3.11-slim AS build
WORKDIR /src
COPY . .
RUN python -m venv /opt/rtident \
    && /opt/rtident/bin/pip install --no-cache-dir --constraint constraints.txt ".[cluster]" \
    && /opt/rtident/bin/pip uninstall --yes pip setuptools \
    && install -m 755 deploy/docker/with-kernels /opt/rtident/bin/
# The cache is keyed by the sources' paths, so -P keeps this folder's copy from being imported.
RUN mkdir /opt/rtident/kernels \
    && /opt/rtident/bin/with-kernels /opt/rtident/bin/python -P -m rtident.precompile \
    && cp -R /tmp/rtident-kernels/. /opt/rtident/kernels

FROM python:3.11-slim
RUN useradd --uid 10001 --user-group --no-log-init --home-dir /var/lib/rtident rtident \
    && install -d -m 700 -o rtident -g rtident /var/lib/rtident
COPY --from=build /opt/rtident /opt/rtident
ENV PATH="/opt/rtident/bin:$PATH" \
    RTIDENT_HTTP=0.0.0.0:9108 \
    RTIDENT_STATE_DIR=/var/lib/rtident
USER 10001:10001
VOLUME /var/lib/rtident
EXPOSE 9108
HEALTHCHECK --start-period=2m \
    CMD ["python", "-c", "import urllib.request as r; r.urlopen('http://127.0.0.1:9108/healthz')"]
ENTRYPOINT ["with-kernels", "rtident"]
CMD ["run"]
