# The "vanilla" images lack Netgen.
FROM firedrakeproject/firedrake:2026.10.0

ENV POINTWISE_OCP_CACHE=/opt/pointwise-ocp-cache
COPY . /opt/pointwise-ocp
RUN /opt/pointwise-ocp/install.sh

WORKDIR /data
ENTRYPOINT ["/opt/pointwise-ocp/run.sh"]
CMD ["pointwise-ocp", "--help"]
