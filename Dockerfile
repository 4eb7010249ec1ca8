FROM node:20-slim AS build
WORKDIR /app
COPY . .
RUN npm ci && npm prune --omit=dev --ignore-scripts && rm -r dist/bench dist/harness

FROM node:20-slim
WORKDIR /app
COPY --from=build /app/package.json /app/LICENSE ./
COPY --from=build /app/node_modules node_modules
COPY --from=build /app/dist dist
RUN mkdir /data && chown node /data
USER node
EXPOSE 8761 8080
ENTRYPOINT ["node", "/app/dist/cli/main.js"]
CMD ["registry", "--host", "0.0.0.0"]
