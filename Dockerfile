FROM python:3.11-slim AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md LICENSE ./
COPY migrations migrations
COPY exchange exchange
RUN python -m venv /opt/exchange && /opt/exchange/bin/pip install --no-cache-dir --constraint constraints.txt .

FROM python:3.11-slim
RUN useradd --uid 10001 --create-home exchange && install --directory --owner exchange --mode 700 /data
COPY --from=build /opt/exchange /opt/exchange
ENV PATH="/opt/exchange/bin:$PATH" EXCHANGE_DATA_DIR=/data
USER exchange
WORKDIR /data
VOLUME /data
EXPOSE 8000
ENTRYPOINT ["exchange"]
CMD ["serve", "--host", "0.0.0.0"]
