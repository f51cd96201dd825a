# One image for the operator and the sidecar.
FROM node:24-slim AS dependencies
WORKDIR /opt/weir
COPY package.json package-lock.json .npmrc ./
# The base image has Node already, so the packaged one goes.
RUN npm ci --ignore-scripts && rm -rf node_modules/node-linux-* node_modules/.bin/node

FROM dependencies AS production
RUN npm prune --omit=dev --ignore-scripts && rm -rf node_modules/node-linux-* node_modules/.bin \
  && find node_modules -maxdepth 1 -empty -delete

FROM dependencies AS build
COPY . .
RUN node scripts/build.js

FROM node:24-slim
WORKDIR /opt/weir
COPY --from=production /opt/weir/node_modules node_modules
COPY package.json ./
COPY bin bin
# A platform that assigns its own user ids puts them in group 0.
RUN ln -s /opt/weir/bin/weir.js /usr/local/bin/weir && install -d -o 1000 -g 0 -m 775 /var/lib/weir
COPY --from=build /opt/weir/dist dist
# With a home, no library looks the user up, which fails for an id that has no name.
ENV NODE_ENV=production HOME=/home/node NODE_COMPILE_CACHE=/var/cache/weir
RUN install -d -o 1000 -g 1000 $NODE_COMPILE_CACHE
WORKDIR /var/lib/weir
USER 1000:1000
# Compiles what most pipelines load, so that one that wakes need not. Node keeps this for one user id only.
RUN cd /opt/weir/dist && node --input-type=module --eval "for (const file of ['cli/run/run', 'sidecar/app/sidecar', \
  'sidecar/connectors/http/source', 'sidecar/connectors/http/sink']) await import('./' + file + '.js')"
ENTRYPOINT ["weir"]
CMD ["--help"]
