FROM python:3.11-slim-bookworm

# The organisers require these three lines.
RUN mkdir /challenge
COPY ./ /challenge
WORKDIR /challenge

# A virtual environment also works on a base whose own Python is closed to pip.
RUN python -m venv /opt/venv
ENV PATH=/opt/venv/bin:$PATH
RUN pip install --no-cache-dir -r requirements.txt -e .

# There is no network at run time, so the recipe's pretrained weights, if any, are fetched now.
ARG NEUROPROG_RECIPE=""
ENV NEUROPROG_RECIPE=$NEUROPROG_RECIPE
RUN neuroprog weights --recipe "$(python -c 'import team_code; print(team_code.chosen_recipe())')"
