# A query service, its flight-udf sidecar, and two teams' functions. See docs/containers.md.
#
#   docker compose up --build --detach
#   curl --data-binary @examples/containers/revenue.sql localhost:8080/sql

x-server: &server
  image: flight-udf:0.1.0
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ['no-new-privileges:true']
  init: true
  environment: &socket
    FLIGHT_UDF_SERVER: unix:/run/flight-udf/flight.sock

x-engine: &engine
  <<: *server
  image: flight-udf-engine:0.1.0

x-sidecar: &sidecar
  <<: *server
  restart: unless-stopped
  stop_grace_period: 15s # past the server's --drain-timeout
  healthcheck:
    test: [CMD, flight-udf, health]
    interval: 5s
    timeout: 5s
    start_period: 20s

x-register: &register
  <<: *server
  command: [register, /functions/functions.ts]
  depends_on:
    sidecar: { condition: service_healthy }

# A version is the hash of its code, so these serve the very versions that the jobs register.
x-executor-sidecar: &executor-sidecar
  <<: *sidecar
  profiles: [cluster]
  command: serve --listen unix:/run/flight-udf/flight.sock /teams/billing/functions.ts /teams/growth/functions.ts

services:
  sidecar:
    <<: *sidecar
    build: { context: ., target: server }
    command: serve --listen unix:/run/flight-udf/flight.sock --http 0.0.0.0:9464
    ports: ['127.0.0.1:9464:9464']
    volumes: [data:/data, socket:/run/flight-udf]

  # The jobs find the admin token in the data volume.
  register-billing:
    <<: *register
    volumes: ['./examples/containers/billing:/functions:ro', 'data:/data:ro', socket:/run/flight-udf]

  register-growth:
    <<: *register
    volumes: ['./examples/containers/growth:/functions:ro', 'data:/data:ro', socket:/run/flight-udf]

  # It does not wait for the jobs: functions appear in it as they are registered.
  query-service:
    <<: *engine
    build:
      context: .
      target: engine
      args: { RUST_PROFILE: '${RUST_PROFILE:-release}' }
    command: query-service --listen 0.0.0.0:8080 --table orders=/tables/orders.csv
    restart: unless-stopped
    ports: ['127.0.0.1:8080:8080']
    volumes: ['./examples/containers/tables:/tables:ro', socket:/run/flight-udf]
    depends_on:
      sidecar: { condition: service_healthy }

  # The profile `cluster`: a Ballista scheduler, two executors with a sidecar each, and one query.
  scheduler:
    <<: *engine
    profiles: [cluster]
    command: flight-udf-cluster scheduler --listen 0.0.0.0:50050 --advertise scheduler
    volumes: ['./examples/containers/tables:/tables:ro', socket:/run/flight-udf]
    healthcheck:
      test: [CMD, bash, -c, 'exec 3<>/dev/tcp/scheduler/50050']
      interval: 5s
    depends_on:
      sidecar: { condition: service_healthy }

  sidecar-1:
    <<: *executor-sidecar
    volumes: ['./examples/containers:/teams:ro', socket-1:/run/flight-udf]

  executor-1:
    <<: *engine
    profiles: [cluster]
    command: >-
      flight-udf-cluster executor --scheduler scheduler:50050
      --listen 0.0.0.0:50051 --task-port 50052 --advertise executor-1
    volumes: ['./examples/containers/tables:/tables:ro', socket-1:/run/flight-udf]
    depends_on:
      scheduler: { condition: service_healthy }
      sidecar-1: { condition: service_healthy }

  sidecar-2:
    <<: *executor-sidecar
    volumes: ['./examples/containers:/teams:ro', socket-2:/run/flight-udf]

  executor-2:
    <<: *engine
    profiles: [cluster]
    command: >-
      flight-udf-cluster executor --scheduler scheduler:50050
      --listen 0.0.0.0:50051 --task-port 50052 --advertise executor-2
    volumes: ['./examples/containers/tables:/tables:ro', socket-2:/run/flight-udf]
    depends_on:
      scheduler: { condition: service_healthy }
      sidecar-2: { condition: service_healthy }

  cluster-query:
    <<: *engine
    profiles: [cluster]
    working_dir: /tables
    command: flight-udf-sql --cluster scheduler:50050 --format csv -f /sql/tables.sql -f /sql/revenue.sql
    volumes:
      - ./examples/containers:/sql:ro
      - ./examples/containers/tables:/tables:ro
      - socket:/run/flight-udf
    depends_on:
      executor-1: { condition: service_started }
      executor-2: { condition: service_started }
      register-billing: { condition: service_completed_successfully }
      register-growth: { condition: service_completed_successfully }

volumes:
  data:
  socket:
  socket-1:
  socket-2:
