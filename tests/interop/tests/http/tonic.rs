//! A gRPC server.

use crate::server::{Measured, once_each};
use tonic::transport::server::TcpIncoming;
use tonic::transport::{Endpoint, Server};
use tonic_health::pb::{HealthCheckRequest, health_client::HealthClient};

#[tokio::test]
async fn calls_end_with_their_trailers_or_when_the_client_leaves() {
    const CHECK: &str = "/grpc.health.v1.Health/Check";
    const WATCH: &str = "/grpc.health.v1.Health/Watch";
    let measured = Measured::new();
    let layer = measured.layer.clone().with_route(|request| {
        [CHECK, WATCH].into_iter().find(|&method| method == request.uri.path())
    });
    let (_reporter, health) = tonic_health::server::health_reporter();
    let incoming = TcpIncoming::bind("127.0.0.1:0".parse().unwrap()).unwrap();
    let address = format!("http://{}", incoming.local_addr().unwrap());
    tokio::spawn(Server::builder().layer(layer).add_service(health).serve_with_incoming(incoming));

    let mut client = HealthClient::new(Endpoint::new(address).unwrap().connect().await.unwrap());
    let about = |service: &str| HealthCheckRequest { service: service.to_owned() };
    client.check(about("")).await.unwrap();
    assert_eq!(client.check(about("unknown")).await.unwrap_err().code(), tonic::Code::NotFound);
    assert_eq!(measured.settled(2).await, [(format!("{CHECK} POST 200 http 2"), 2)]);

    let mut stream = client.watch(about("")).await.unwrap().into_inner();
    stream.message().await.unwrap().unwrap();
    assert_eq!(measured.active(), 1);
    drop(stream);
    let cancelled = once_each([format!("{WATCH} POST 200 cancelled http 2")]);
    assert_eq!(measured.settled(3).await[1..], cancelled);
}
