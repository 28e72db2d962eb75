//! The HTTP middleware, over real sockets on loopback.

#[path = "../../../common/counting.rs"]
mod counting;
mod direct;
mod endings;
mod labels;
mod scraped;
mod server;
mod tonic;

#[global_allocator]
static ALLOCATOR: counting::Counting = counting::Counting;
