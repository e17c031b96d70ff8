FROM python:3.13-slim

WORKDIR /source
COPY requirements.txt .
RUN pip install --no-cache-dir --requirement requirements.txt
COPY . .
RUN pip install --no-cache-dir . && rm -r /source

# Kernels are compiled at the first start, not here, because they are made for the host's CPU.
ENV CLADEWORKS_DATA_DIR=/data CLADEWORKS_CACHE_DIR=/cache DJANGO_SETTINGS_MODULE=portal.settings
RUN useradd --system cladeworks && install --directory --owner cladeworks /data /cache
USER cladeworks
WORKDIR /data

EXPOSE 8000
ENTRYPOINT ["cladeworks"]
CMD ["serve", "--host", "0.0.0.0"]
