# for name in PELLUCID_API_KEYS REDIS_PASSWORD S3_SECRET; do echo $name=$(openssl rand -hex 24); done > .env
# chmod 600 .env && docker compose up --build
# docs/deployment.md says how to scale it and how to use the S3 profile.
name: pellucid

x-service: &service
  restart: unless-stopped
  security_opt: ["no-new-privileges:true"]

x-environment: &environment
  PELLUCID_REDIS_URL: redis://:${REDIS_PASSWORD:?Set REDIS_PASSWORD in .env to the output of openssl rand -hex 24}@redis:6379/0
  PELLUCID_STORE: ${PELLUCID_STORE:-/data/blobs}
  # The keys of the service s3 are in its address, so that with another endpoint an instance role is used.
  PELLUCID_S3_ENDPOINT_URL: ${PELLUCID_S3_ENDPOINT_URL-http://pellucid:${S3_SECRET:?Set S3_SECRET in .env to the output of openssl rand -hex 24}@s3:8333}
  AWS_ACCESS_KEY_ID: ${AWS_ACCESS_KEY_ID:-}
  AWS_SECRET_ACCESS_KEY: ${AWS_SECRET_ACCESS_KEY:-}
  AWS_REGION: ${AWS_REGION:-}
  AWS_DEFAULT_REGION: ${AWS_DEFAULT_REGION:-us-east-1}

x-pellucid: &pellucid
  <<: *service
  build:
    context: .
    dockerfile: docker/Dockerfile
  init: true
  cap_drop: [ALL]
  # Any further PELLUCID_* settings.
  env_file:
    - path: .env
      required: false
  depends_on:
    redis:
      condition: service_healthy

services:
  api:
    <<: *pellucid
    command: [pellucid, api, --host, 0.0.0.0, --port, "8000"]
    environment:
      <<: *environment
      PELLUCID_API_KEYS: ${PELLUCID_API_KEYS:?Set PELLUCID_API_KEYS to one or more secret keys}
    ports: ["${PUBLISH:-127.0.0.1:8000}:8000"]
    volumes: ["blobs:/data"]
    stop_grace_period: 15s
    healthcheck:
      test: [CMD, python, -c, "import urllib.request; urllib.request.urlopen('http://127.0.0.1:8000/healthz')"]
      interval: 10s
      timeout: 5s
      start_period: 30s

  worker:
    <<: *pellucid
    command: [pellucid, worker]
    environment: *environment
    volumes: ["blobs:/data", "kernels:/var/cache/pellucid"]
    # Longer than PELLUCID_DRAIN_SECONDS.
    stop_grace_period: 30s
    healthcheck:
      test: [CMD, pellucid, worker, --check]
      interval: 30s
      timeout: 20s
      start_period: 10m

  redis:
    <<: *service
    image: valkey/valkey:9
    user: valkey
    cap_drop: [ALL]
    command:
      [valkey-server, --port, "6379", --dir, /data, --appendonly, "yes", --appendfsync, always,
       --maxmemory-policy, noeviction, --save, "", --requirepass,
       "${REDIS_PASSWORD:?Set REDIS_PASSWORD in .env to the output of openssl rand -hex 24}"]
    environment:
      # For the health check.
      REDISCLI_AUTH: ${REDIS_PASSWORD:?Set REDIS_PASSWORD in .env to the output of openssl rand -hex 24}
    volumes: ["redis:/data"]
    healthcheck:
      test: [CMD, valkey-cli, -e, ping]
      interval: 5s
      timeout: 3s
      start_period: 1m

  s3:
    <<: *service
    profiles: [s3]
    image: chrislusf/seaweedfs:4.48
    user: seaweed
    entrypoint: [weed]
    command: [server, -s3, -dir=/data, -master.telemetry=false, -ip=127.0.0.1, -ip.bind=127.0.0.1,
              -s3.ip.bind=0.0.0.0, -master.volumeSizeLimitMB=1024, -volume.max=0]
    environment:
      AWS_ACCESS_KEY_ID: ${AWS_ACCESS_KEY_ID:-pellucid}
      AWS_SECRET_ACCESS_KEY: ${AWS_SECRET_ACCESS_KEY:-${S3_SECRET:?Set S3_SECRET in .env to the output of openssl rand -hex 24}}
    volumes: ["s3:/data"]
    healthcheck:
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:8333/healthz"]
      interval: 10s
      timeout: 5s
      start_period: 1m

volumes:
  blobs:
  kernels:
  redis:
  s3:
