# PostgreSQL, one web process and two workers. See docs/operating.md.
x-planner: &planner
  build: .
  restart: unless-stopped
  depends_on:
    database: { condition: service_healthy }
  environment:
    IL7_DATABASE_URL: postgresql://il7:${POSTGRES_PASSWORD:?Choose one, of letters and digits}@database/il7
    IL7_PUBLIC_URL: ${IL7_PUBLIC_URL:-}
    IL7_OIDC_ISSUER: ${IL7_OIDC_ISSUER:-}
    IL7_OIDC_CLIENT_ID: ${IL7_OIDC_CLIENT_ID:-}
    IL7_OIDC_CLIENT_SECRET: ${IL7_OIDC_CLIENT_SECRET:-}
    IL7_OIDC_CLAIM: ${IL7_OIDC_CLAIM:-}
    IL7_OIDC_TRUST_EMAIL: ${IL7_OIDC_TRUST_EMAIL:-}
    # These two are paths in the container, where the folder ./config appears as /config.
    IL7_CDS_CLIENTS: ${IL7_CDS_CLIENTS:-}
    IL7_FONT_DIR: ${IL7_FONT_DIR:-}
    # The port is published on loopback only, so a proxy on this machine arrives by the gateway.
    FORWARDED_ALLOW_IPS: &gateway 172.30.7.1

services:
  web:
    <<: *planner
    command: il7 serve --host 0.0.0.0 --workers 0
    ports: ["127.0.0.1:8000:8000"]
    volumes: ["backups:/data", "./config:/config:ro"]

  worker:
    <<: *planner
    command: il7 worker
    healthcheck: { disable: true }
    deploy: { replicas: 2 }

  database:
    image: postgres:15
    restart: unless-stopped
    environment:
      POSTGRES_USER: il7
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?}
    volumes: ["database:/var/lib/postgresql/data"]
    healthcheck:
      test: pg_isready --host 127.0.0.1 --username il7
      interval: 3s
      retries: 20

networks:
  default:
    ipam:
      config:
        - subnet: 172.30.7.0/24
          gateway: *gateway

volumes:
  backups:
  database:
