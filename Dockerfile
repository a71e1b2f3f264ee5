FROM python:3.11-slim-bookworm

# The organisers require these three lines.
RUN mkdir /challenge
COPY ./ /challenge
WORKDIR /challenge

# A virtual environment also works on a base whose own Python is closed to pip.
RUN python -m venv /opt/venv
ENV PATH=/opt/venv/bin:$PATH

# The organisers' driver is probably 525, which runs CUDA 12.6. PyPI's torch needs 580 or later.
# docs/running.md names the other indexes; an empty value means PyPI.
ARG TORCH_INDEX="https://download.pytorch.org/whl/cu126"
RUN if [ -n "$TORCH_INDEX" ]; then \
        pip install --no-cache-dir --index-url "$TORCH_INDEX" $(grep '^torch' requirements.txt) || \
        echo "Warning: torch could not be installed from $TORCH_INDEX, so PyPI's build is used." \
            "It needs an NVIDIA driver from 580 on; with an older one, networks run on the CPU." >&2; \
    fi
RUN pip install --no-cache-dir -r requirements.txt -e .

# There is no network at run time, so the recipe's pretrained weights, if any, are fetched now.
ARG NEUROPROG_RECIPE=""
ARG NEUROPROG_PLUGINS=""
ENV NEUROPROG_RECIPE=$NEUROPROG_RECIPE NEUROPROG_PLUGINS=$NEUROPROG_PLUGINS
RUN neuroprog weights --recipe "$(python -c 'import team_code; print(team_code.chosen_recipe())')"
