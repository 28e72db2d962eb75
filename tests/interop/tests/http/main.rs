//! The HTTP and gRPC middleware, over real sockets on loopback.

#[path = "../../../common/counting.rs"]
mod counting;
mod direct;
mod endings;
mod grpc;
mod instrumented;
mod labels;
mod scraped;
mod server;
mod tonic;
mod waits;

#[global_allocator]
static ALLOCATOR: counting::Counting = counting::Counting;
