"""An OTLP receiver on grpcio. It prints its port, and at the end of its input the total of each sum."""

import json
import sys
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import grpc
from opentelemetry.proto.collector.metrics.v1.metrics_service_pb2 import (
    ExportMetricsServiceRequest,
    ExportMetricsServiceResponse,
)

SERVICE = "opentelemetry.proto.collector.metrics.v1.MetricsService"


def main() -> None:
    totals: Counter[str] = Counter()

    def export(request: ExportMetricsServiceRequest, _: grpc.ServicerContext) -> ExportMetricsServiceResponse:
        for metric in request.resource_metrics[0].scope_metrics[0].metrics:
            totals[metric.name] += sum(point.as_int for point in metric.sum.data_points)
        return ExportMetricsServiceResponse()

    handler = grpc.unary_unary_rpc_method_handler(
        export, ExportMetricsServiceRequest.FromString, ExportMetricsServiceResponse.SerializeToString
    )
    server = grpc.server(ThreadPoolExecutor(1), options=[("grpc.max_receive_message_length", 100_000)])
    server.add_generic_rpc_handlers([grpc.method_handlers_generic_handler(SERVICE, {"Export": handler})])
    port = server.add_insecure_port("127.0.0.1:0")
    server.start()
    print(port, flush=True)
    sys.stdin.read()
    server.stop(None).wait()
    print(json.dumps(totals, sort_keys=True))


if __name__ == "__main__":
    main()
