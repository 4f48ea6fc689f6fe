# Two nodes behind nginx, on PostgreSQL and Redis. This file has not been run; see docs/cluster.md.
#
#   export REPLYLINE_KEY=pk_$(openssl rand -hex 16)
#   export POSTGRES_PASSWORD=$(openssl rand -hex 16) REDIS_PASSWORD=$(openssl rand -hex 16)
#   docker compose --file config/cluster/compose.yaml up --build
name: replyline

x-node: &node
  build:
    context: ../..
    dockerfile: config/Dockerfile
  command: [serve, --config, /etc/replyline.toml]
  environment:
    REPLYLINE_KEY: ${REPLYLINE_KEY:?}
    POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?}
    REDIS_PASSWORD: ${REDIS_PASSWORD:?}
  volumes: ["./replyline.toml:/etc/replyline.toml:ro"]
  depends_on:
    postgres: { condition: service_healthy }
    redis: { condition: service_started }
  restart: unless-stopped
  stop_grace_period: 30s

services:
  node1: *node
  node2: *node

  proxy:
    image: nginx:stable
    ports: ["127.0.0.1:8080:8080"]
    volumes: ["./nginx.conf:/etc/nginx/nginx.conf:ro"]
    depends_on: [node1, node2]
    restart: unless-stopped

  postgres:
    image: postgres:15
    environment:
      POSTGRES_USER: replyline
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?}
    volumes: ["postgres:/var/lib/postgresql/data"]
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, replyline]
      interval: 2s
      retries: 30
    restart: unless-stopped

  redis:
    image: redis:7
    command: [redis-server, --save, "", --requirepass, "${REDIS_PASSWORD:?}"]
    restart: unless-stopped

volumes:
  postgres:
