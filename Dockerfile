# Two images. Both run as user 1000 and write only to their volumes, so the root can be read-only.
#
#   docker build -t flight-udf .                                 the server and its commands
#   docker build -t flight-udf-engine --target engine .          the Rust programs

ARG NODE_IMAGE=node:24-bookworm-slim
ARG RUST_IMAGE=rust:1.95-bookworm

FROM ${RUST_IMAGE} AS engine-build
# `dev` builds in a quarter of the time, and runs queries several times slower.
ARG RUST_PROFILE=release
ARG CARGO_TARGET_DIR=target
COPY client /src/client
WORKDIR /src/client
RUN cargo build --workspace --locked --profile "$RUST_PROFILE"
RUN cd "$CARGO_TARGET_DIR/$(echo "$RUST_PROFILE" | sed 's/^dev$/debug/')" \
    && install -D -t /out/bin query-service flight-udf-sql flight-udf-cluster

FROM debian:bookworm-slim AS engine
COPY --from=engine-build /out/bin /app/bin
ENV PATH=/app/bin:$PATH
USER 1000:1000
EXPOSE 8080
CMD ["query-service", "--listen", "0.0.0.0:8080"]

FROM ${NODE_IMAGE} AS server-build
WORKDIR /src
COPY package.json package-lock.json ./
RUN npm ci --omit=dev --ignore-scripts --no-audit --no-fund
COPY tsconfig.json LICENSE ./
COPY scripts/build.js scripts/
COPY proto proto
COPY server server
RUN node scripts/build.js \
    && mkdir -p /out/app/bin /out/empty \
    && mv package.json LICENSE dist proto node_modules /out/app \
    && ln -s ../dist/flight-udf.js /out/app/bin/flight-udf

FROM ${NODE_IMAGE} AS server
COPY --from=server-build /out/app /app
# A new volume takes the owner of the folder that it is mounted on.
COPY --from=server-build --chown=1000:1000 /out/empty /data
COPY --from=server-build --chown=1000:1000 /out/empty /run/flight-udf
ENV PATH=/app/bin:$PATH
ENV FLIGHT_UDF_DATA_DIR=/data
USER 1000:1000
VOLUME /data
EXPOSE 8815
# No shell stands in between, so the server itself gets SIGTERM, and drains.
ENTRYPOINT ["flight-udf"]
CMD ["serve", "--listen", "0.0.0.0:8815"]
