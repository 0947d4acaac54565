FROM python:3.11-slim

ENV IL7_DATA_DIR=/data NUMBA_CACHE_DIR=/home/il7/kernels PIP_NO_CACHE_DIR=1 PYTHONUNBUFFERED=1
# Reports take scripts other than Latin, Greek and Cyrillic from the system's fonts.
RUN apt-get update && apt-get install --yes --no-install-recommends fonts-noto-core \
    && rm -r /var/lib/apt/lists
RUN useradd --create-home --uid 10007 il7 && install -d -o il7 -m 700 /data

COPY requirements.txt /src/
# The libraries' own tests and Plotly's browser bundles are never used: static/ has our copy.
RUN pip install --require-hashes --requirement /src/requirements.txt \
    && cd /usr/local/lib/python3.11/site-packages \
    && rm -rf numba/tests numba/*/tests numpy/*/tests plotly/labextension plotly/package_data/*.js \
        /usr/local/share/jupyter
COPY . /src
RUN pip install --no-deps --no-build-isolation /src \
    && mv /src/scripts/compile_kernels.py /opt/ && rm -r /src

USER il7
# So that a backup given a bare name lands in the volume.
WORKDIR /data
# Kernels are compiled for this processor. On another kind, the first start compiles them again.
RUN python /opt/compile_kernels.py

VOLUME /data
EXPOSE 8000
HEALTHCHECK --start-period=30s \
    CMD ["python", "-c", "from urllib.request import urlopen; urlopen('http://127.0.0.1:8000/healthz', timeout=5)"]
CMD ["il7", "serve", "--host", "0.0.0.0"]
