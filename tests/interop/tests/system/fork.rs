use shardmeter::export::prometheus::serve;
use shardmeter::*;
use std::time::Duration;

#[test]
fn inherited_reporters_and_servers_stop_at_once_in_a_child() {
    let registry = Registry::new();
    let reporter =
        || Reporter::start(registry.collector(Temporality::Delta), Duration::MAX, |_| {}).unwrap();
    let (dropped, shut_down, server) =
        (reporter(), reporter(), serve(&registry, "127.0.0.1:0").unwrap());
    // SAFETY: the child only allocates, which glibc allows after a fork, and leaves by `_exit`.
    let child = unsafe { libc::fork() };
    if child == 0 {
        // SAFETY: it only sets a timer, whose signal ends a child that hangs.
        unsafe { libc::alarm(60) };
        let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| {
            drop(dropped);
            server.shutdown();
            [shut_down.flush(), shut_down.shutdown()]
                .map(|it| it.unwrap_err().to_string().contains("fork"))
        }));
        // SAFETY: it ends the child without running the test harness's code.
        unsafe { libc::_exit(i32::from(outcome.ok() != Some([true; 2]))) };
    }
    let mut status = -1;
    // SAFETY: `status` is a valid place for the result.
    assert_eq!((unsafe { libc::waitpid(child, &mut status, 0) }, status), (child, 0));

    // The parent's are unaffected.
    shut_down.shutdown().unwrap();
    assert!(ureq::get(format!("http://{}/metrics", server.local_addr())).call().is_ok());
}
