"""Calls a health service with grpcio, and prints the status with which each call ends."""

import sys

import grpc

HEALTH = "/grpc.health.v1.Health/"
# A request whose field 1 is "x".
ABOUT_X = b"\x0a\x01x"


def status_of(channel: grpc.Channel, method: str, request: bytes, timeout: float = 30.0) -> str:
    call: grpc.UnaryStreamMultiCallable[bytes, bytes] = channel.unary_stream(method)
    try:
        list(call(request, timeout=timeout))
    except grpc.RpcError as error:
        return error.code().name
    return "OK"


def main(address: str) -> None:
    with grpc.insecure_channel(address, options=[("grpc.enable_http_proxy", 0)]) as channel:
        print(status_of(channel, HEALTH + "Check", b""))
        print(status_of(channel, HEALTH + "Check", ABOUT_X))
        print(status_of(channel, "/no.Such/Method", b""))
        print(status_of(channel, HEALTH + "Watch", b"", timeout=1.0))
        watch: grpc.UnaryStreamMultiCallable[bytes, bytes] = channel.unary_stream(HEALTH + "Watch")
        stream = watch(b"")
        next(stream)
        stream.cancel()
        print(stream.code().name)


if __name__ == "__main__":
    main(sys.argv[1])
