FROM python:3.12-slim
COPY pyproject.toml README.md LICENSE /src/
COPY controller /src/controller
COPY adapters /src/adapters
COPY simulator /src/simulator
COPY deploy /src/deploy
COPY docs /src/docs
COPY examples /src/examples
RUN pip install --no-cache-dir /src && useradd --system aoi && install -d -o aoi /var/lib/aoictl
USER aoi
