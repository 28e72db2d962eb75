use shardmeter::export::otlp::OtlpExporter;
use shardmeter::export::prometheus::serve;
use shardmeter::*;
use std::io::{Read, Write};
use std::net::TcpListener;
use std::time::Duration;

/// Runs `work` in a child process, and returns its id.
fn fork(work: impl FnOnce()) -> libc::pid_t {
    // SAFETY: the child only allocates and uses sockets, which glibc allows after a fork, and leaves by
    // `_exit`.
    let child = unsafe { libc::fork() };
    if child == 0 {
        // SAFETY: it only sets a timer, whose signal ends a child that hangs.
        unsafe { libc::alarm(60) };
        let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(work));
        // SAFETY: it ends the child without running the test harness's code.
        unsafe { libc::_exit(i32::from(outcome.is_err())) };
    }
    child
}

fn assert_succeeds(child: libc::pid_t) {
    let mut status = -1;
    // SAFETY: `status` is a valid place for the result.
    assert_eq!((unsafe { libc::waitpid(child, &mut status, 0) }, status), (child, 0));
}

#[test]
fn inherited_reporters_and_servers_stop_at_once_in_a_child() {
    let registry = Registry::new();
    let reporter =
        || Reporter::start(registry.collector(Temporality::Delta), Duration::MAX, |_| {}).unwrap();
    let (dropped, shut_down, server) =
        (reporter(), reporter(), serve(&registry, "127.0.0.1:0").unwrap());
    let mut inherited = Some((dropped, shut_down, server));
    let child = fork(|| {
        let (dropped, shut_down, server) = inherited.take().unwrap();
        drop(dropped);
        server.shutdown();
        for outcome in [shut_down.flush(), shut_down.shutdown()] {
            assert!(outcome.unwrap_err().to_string().contains("fork"));
        }
    });
    assert_succeeds(child);
    let (_dropped, shut_down, server) = inherited.unwrap();

    // The parent's are unaffected.
    shut_down.shutdown().unwrap();
    assert!(ureq::get(format!("http://{}/metrics", server.local_addr())).call().is_ok());
}

/// Answers one OTLP request, and returns its `service.instance.id`.
fn instance_id(listener: &TcpListener) -> String {
    const KEY: &str = "service.instance.id";
    let (mut stream, _) = listener.accept().unwrap();
    let mut request = Vec::new();
    // The metric's name comes after the resource.
    while !String::from_utf8_lossy(&request).contains("forked") {
        let mut more = [0; 4096];
        let len = stream.read(&mut more).unwrap();
        assert!(len > 0);
        request.extend(&more[..len]);
    }
    stream.write_all(b"HTTP/1.1 200 OK\r\nconnection: close\r\ncontent-length: 0\r\n\r\n").unwrap();
    let at = request.windows(KEY.len()).position(|bytes| bytes == KEY.as_bytes()).unwrap();
    // Two tags and two lengths lie between the key and the UUID.
    String::from_utf8(request[at + KEY.len() + 4..][..36].to_vec()).unwrap()
}

#[test]
fn each_worker_has_its_own_instance_id_though_the_exporter_was_made_before_the_fork() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}/v1/metrics", listener.local_addr().unwrap());
    let builder = OtlpExporter::builder().endpoint(url);
    let mut built = builder.clone().build().unwrap();
    let registry = Registry::new();
    registry.register("forked", "", Counter::new()).unwrap().inc();
    let report = registry.collector(Temporality::Cumulative).collect();

    let mut ids = std::collections::BTreeSet::new();
    for worker in 0..4 {
        let child = fork(|| match worker {
            0..2 => builder.clone().build().unwrap().export(&report).unwrap(),
            _ => built.export(&report).unwrap(),
        });
        ids.insert(instance_id(&listener));
        assert_succeeds(child);
    }
    assert!(ids.len() == 4 && ids.iter().all(|id| id.split('-').count() == 5), "{ids:?}");
}
