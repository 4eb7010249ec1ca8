# The newest long-term release of Node. .ci/tools reads the number here, and CI runs the tests on it.
ARG NODE=24

FROM node:${NODE}-slim AS build
WORKDIR /app
COPY . .
RUN npm ci --ignore-scripts && npm run build && npm prune --omit=dev --ignore-scripts \
  && rm -r dist/bench dist/harness && chmod +x dist/cli/main.js

FROM node:${NODE}-slim
WORKDIR /app
COPY --from=build /app/package.json /app/LICENSE ./
COPY --from=build /app/node_modules node_modules
COPY --from=build /app/dist dist
RUN mkdir /data && chown node /data && ln -s /app/dist/cli/main.js /usr/local/bin/waypost
# The user `node`, by number, so that Kubernetes can tell that it is not root.
USER 1000:1000
# The sidecar and the gateway's admin listener stay on loopback.
ENV WAYPOST_REGISTRY_HOST=0.0.0.0
ENV WAYPOST_GATEWAY_HOST=0.0.0.0
# /dev/shm can be written also when the root file system cannot.
ENV WAYPOST_HEALTH_FILE=/dev/shm/waypost-health
EXPOSE 8761 8080
HEALTHCHECK --interval=5s --timeout=5s --start-period=30s CMD ["node", "/app/dist/cli/health-check.js"]
ENTRYPOINT ["node", "/app/dist/cli/main.js"]
CMD ["registry"]
