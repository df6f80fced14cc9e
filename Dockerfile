# A server for one trained model, without PyTorch. docs/serving.md says how to build and run it.
FROM python:3.11-slim

COPY . /source
RUN pip install --no-cache-dir --constraint /source/constraints.txt --requirement /source/requirements-serving.txt \
    && pip install --no-cache-dir --no-deps /source

# Machine code is for one kind of processor, and the image may run on another than it was built on.
ARG CPU=generic
ENV NUMBA_CACHE_DIR=/cache NUMBA_CPU_NAME=$CPU NUMBA_CPU_FEATURES=""
COPY --from=run model.* /model/
RUN lomar compile /model && install -d -o nobody /state

USER nobody
VOLUME /state
EXPOSE 8000
ENTRYPOINT ["lomar", "serve", "/model", "--state", "/state", "--host", "0.0.0.0"]
