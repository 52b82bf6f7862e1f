# This image has never been built or run. Build it from the top of the checkout:
#   docker build --file deploy/docker/Dockerfile --tag hearthflex .
FROM python:3.11-slim-bookworm AS build
ARG EXTRAS=""
COPY . /source
RUN python -m venv /opt/hearthflex \
 && /opt/hearthflex/bin/pip install --no-cache-dir --constraint /source/constraints.txt "/source${EXTRAS}"

FROM python:3.11-slim-bookworm
RUN useradd --system --uid 10001 --groups dialout hearthflex \
 && install -d -m 700 -o hearthflex /var/lib/hearthflex
COPY --from=build /opt/hearthflex /opt/hearthflex
COPY deploy/docker/run-then-release.sh /usr/local/bin/
ENV PATH=/opt/hearthflex/bin:$PATH
USER hearthflex
VOLUME /var/lib/hearthflex
CMD ["sh", "/usr/local/bin/run-then-release.sh", "/etc/hearthflex/site.toml"]
