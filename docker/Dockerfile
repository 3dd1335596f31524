# One image for the API and the workers. Build it from the project's root:
#   docker build -f docker/Dockerfile -t pellucid .
FROM python:3.11-slim AS build
# docs/formats.md lists the extras. The packages of video and heif bundle GPL codecs.
ARG EXTRAS=s3,medical
WORKDIR /source
COPY . .
RUN python -m venv /opt/pellucid \
    && /opt/pellucid/bin/pip install --no-cache-dir --constraint constraints.txt ".[${EXTRAS}]"

FROM python:3.11-slim
RUN useradd --uid 10001 --create-home pellucid \
    && install -d -o pellucid -g pellucid /data /var/cache/pellucid
COPY --from=build /opt/pellucid /opt/pellucid
ENV PATH=/opt/pellucid/bin:$PATH \
    NUMBA_CACHE_DIR=/var/cache/pellucid \
    PELLUCID_DATA_DIR=/data
USER 10001
WORKDIR /home/pellucid
# The kernels are compiled for the CPU that builds the image. On another kind, a worker compiles them again.
RUN python -c "from pellucid.registry import warm_up; warm_up()"
EXPOSE 8000
CMD ["pellucid", "serve", "--host", "0.0.0.0"]
