FROM node:24-slim
WORKDIR /app
# The file that `npm pack` makes.
COPY waypost-*.tgz ./
RUN npm install ./waypost-*.tgz fastify@5
COPY server.mjs ./
USER 1000:1000
EXPOSE 3000
# Not `npm start`: SIGTERM must reach Node itself.
CMD ["node", "/app/server.mjs"]
