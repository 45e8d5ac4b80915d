# docs/deployment.md says how to run this image.

# The full image has the compiler that SQLite needs where no prebuilt binary fits.
FROM node:22-bookworm AS build
WORKDIR /opt/sealpost
COPY package.json package-lock.json .npmrc ./
RUN npm ci --ignore-scripts --no-audit --no-fund && npm rebuild better-sqlite3
COPY tsconfig.json LICENSE ./
COPY scripts/build.js scripts/update-folder.js scripts/
COPY src src
COPY deploy/entrypoint.sh bin/
RUN node scripts/build.js \
 && npm prune --omit=dev --ignore-scripts --no-audit --no-fund \
 && rm -r src scripts tsconfig.json package-lock.json .npmrc \
 && rm -r node_modules/better-sqlite3/deps node_modules/better-sqlite3/src \
 && find node_modules/better-sqlite3/build ! -type d ! -path '*/Release/better_sqlite3.node' -delete \
 && find dist node_modules -type f \( -name '*.d.ts' -o -name '*.d.[cm]ts' -o -name '*.map' \) -delete \
 && ln -s ../dist/cli/main.js bin/sealpost \
 && chmod -R a+rX . && chmod a+x bin/entrypoint.sh

FROM node:22-bookworm-slim
COPY --from=build /opt/sealpost /opt/sealpost
WORKDIR /var/lib/sealpost
# A new volume takes its owner and mode from the folder that it covers.
RUN install -d -o 1000 -g 1000 -m 700 config keys data
ENV PATH=/opt/sealpost/bin:$PATH \
    NODE_ENV=production \
    SEALPOST_CONFIG=/var/lib/sealpost/config/sealpost.yaml \
    SEALPOST_QUEUE=sqlite:/var/lib/sealpost/data/queue.db
VOLUME ["/var/lib/sealpost/config", "/var/lib/sealpost/keys", "/var/lib/sealpost/data"]
# By number, so that an orchestrator can see that it is not root.
USER 1000:1000
# Only the port that insists on TLS, since `docker run -P` publishes whatever is listed.
EXPOSE 2587
HEALTHCHECK --interval=30s --timeout=15s --start-period=30s CMD ["sealpost", "status"]
ENTRYPOINT ["entrypoint.sh"]
CMD ["serve"]
