FROM python:3.12-slim

ENV PYTHONUNBUFFERED=1
COPY pyproject.toml constraints.txt README.md /src/
COPY models /src/models
COPY tasks /src/tasks
COPY worker /src/worker
RUN pip install --no-cache-dir -c /src/constraints.txt /src \
    && rm -r /src \
    && useradd --create-home --uid 10001 fundsweep

USER 10001
WORKDIR /home/fundsweep
EXPOSE 8080
ENTRYPOINT ["fundsweep"]
CMD ["--help"]
