use crate::common::assert_refused;
use shardmeter::export::prometheus::{Endpoint, Server, serve};
use shardmeter::{Counter, Family, GaugeFn, Registry, Report, Reporter, Temporality};
use std::io::{Read, Write};
use std::net::{Shutdown, TcpStream};
use std::sync::{Mutex, mpsc};
use std::time::Duration;

fn start() -> (Registry, Server) {
    let registry = Registry::new();
    registry.register("jobs", "", Counter::new()).unwrap().add(3);
    (registry.clone(), serve(&registry, "127.0.0.1:0").unwrap())
}

fn send(server: &Server, request: &str) -> TcpStream {
    let mut stream = TcpStream::connect(server.local_addr()).unwrap();
    stream.set_read_timeout(Some(Duration::from_secs(20))).unwrap();
    // The server may refuse before all of it is written.
    let _ = stream.write_all(request.as_bytes());
    stream
}

/// The response's head and body.
fn ask(server: &Server, request: &str) -> (String, Vec<u8>) {
    let mut response = Vec::new();
    let _ = send(server, request).read_to_end(&mut response);
    let end = response.windows(4).position(|four| four == b"\r\n\r\n").expect("a whole head");
    (String::from_utf8(response[..end].to_vec()).unwrap(), response[end + 4..].to_vec())
}

fn get(headers: &str) -> String {
    format!("GET /metrics HTTP/1.1\r\nHost: x\r\n{headers}\r\n")
}

const BODY: &str = "# TYPE jobs_total counter\njobs_total 3\n";

#[test]
fn negotiates_and_compresses_only_when_offered() {
    let (_, server) = start();
    for offer in ["", "Accept-Encoding: identity\r\n", "Accept-Encoding: gzip;q=0, *\r\n"] {
        let (head, body) = ask(&server, &get(offer));
        assert!(
            head.contains("200 OK") && head.contains("version=0.0.4") && !head.contains("gzip"),
            "{head}"
        );
        assert_eq!(body, BODY.as_bytes());
    }
    let (head, body) = ask(
        &server,
        &get(
            "Accept: a/b\r\nAccept: application/openmetrics-text\r\nAccept-Encoding: br, GZIP\r\n",
        ),
    );
    let text = std::io::read_to_string(flate2::read::GzDecoder::new(&body[..])).unwrap();
    assert!(
        head.contains("content-encoding: gzip")
            && head.contains("openmetrics")
            && text.ends_with("# EOF\n")
    );
}

#[test]
fn other_requests_are_refused() {
    let (_, server) = start();
    let cases = [
        ("GET / HTTP/1.1\r\n\r\n".to_owned(), "404"),
        ("POST /metrics HTTP/1.1\r\n\r\n".to_owned(), "405"),
        (get("Content-Length: 999999999999\r\n"), "413"),
        (get(&format!("X: {}\r\n", "x".repeat(17_000))), "431"),
        ("nonsense\r\n\r\n".to_owned(), "400"),
    ];
    for (request, status) in cases {
        assert_eq!(&ask(&server, &request).0[9..12], status);
    }
    let (head, body) = ask(&server, "HEAD /metrics?x=1 HTTP/1.1\r\n\r\n");
    assert!(head.contains("200 OK") && body.is_empty());
}

#[test]
fn silent_and_slow_clients_block_nobody_and_are_dropped() {
    let (_, server) = start();
    let idle: Vec<_> =
        (0..300).map(|at| send(&server, ["", "GET /metrics HTTP/1.1\r\n"][at % 2])).collect();
    assert_eq!(ask(&server, &get("")).1, BODY.as_bytes());
    for mut stream in idle {
        let closed = stream.read_to_end(&mut Vec::new()).map_err(|error| error.kind());
        assert!(matches!(closed, Ok(_) | Err(std::io::ErrorKind::ConnectionReset)), "{closed:?}");
    }
}

#[test]
fn clients_that_do_not_read_block_neither_scrapes_nor_shutdown() {
    let (registry, server) = start();
    let wide =
        registry.register("wide", "", Family::new(["k"], Counter::new).with_limit(9_000)).unwrap();
    (0..9_000).for_each(|id| wide.get([&format!("{id:01000}")]).inc());
    let _stalled: Vec<_> = (0..6).map(|_| send(&server, &get(""))).collect();
    assert!(ask(&server, &get("")).1.len() > 9_000_000);
    server.shutdown();
}

#[tokio::test(flavor = "current_thread")]
async fn port_is_held_until_shutdown_also_inside_a_runtime() {
    let (registry, server) = start();
    let address = server.local_addr();
    assert_refused(serve(&registry, address), &[&address.to_string(), "in use"]);
    server.shutdown();
    assert_eq!(ask(&serve(&registry, address).unwrap(), &get("")).1, BODY.as_bytes());
}

#[tokio::test(flavor = "current_thread")]
async fn a_reporter_shuts_down_inside_a_single_threaded_runtime() {
    let (registry, (sender, counts)) = (Registry::new(), mpsc::channel());
    let jobs = registry.register("jobs", "", Counter::new()).unwrap();
    let sink =
        move |report: &Report| sender.send(report.get::<Counter>("jobs", &[]).copied()).unwrap();
    let reporter =
        Reporter::start(registry.collector(Temporality::Delta), Duration::MAX, sink).unwrap();
    jobs.add(3);
    reporter.shutdown().unwrap();
    assert_eq!(counts.try_recv(), Ok(Some(3)));
}

/// Makes each scrape announce itself, and then wait for a message or for the sender's end.
fn gate(registry: &Registry) -> (mpsc::Receiver<()>, mpsc::Sender<()>) {
    let ((announce, begun), (open, gate)) = (mpsc::channel(), mpsc::channel());
    let gate = Mutex::new(gate);
    let wait = move || {
        let _ = announce.send(());
        let _ = gate.lock().unwrap().recv();
        1.0
    };
    registry.register("slow", "", GaugeFn::new(wait)).unwrap();
    (begun, open)
}

fn answer(mut stream: TcpStream) -> String {
    let mut response = String::new();
    stream.read_to_string(&mut response).unwrap();
    response
}

#[test]
fn scrapes_whose_client_has_left_are_dropped() {
    let (registry, server) = start();
    let (begun, open) = gate(&registry);
    for _ in 0..4 {
        let _running = send(&server, &get(""));
        begun.recv().unwrap();
    }
    (0..12).for_each(|_| drop(send(&server, &get(""))));
    let live = send(&server, &get(""));
    // Once this is answered, the server has read the requests before it.
    ask(&server, "GET / HTTP/1.1\r\n\r\n");
    drop(open);
    assert!(answer(live).ends_with("slow 1.0\n"));
    server.shutdown();
    assert_eq!(begun.try_iter().count(), 1);
}

#[test]
fn a_client_may_close_its_side_after_the_request() {
    let (_, server) = start();
    let stream = send(&server, &get(""));
    stream.shutdown(Shutdown::Write).unwrap();
    assert!(answer(stream).ends_with(BODY));
}

fn get_within(seconds: &str) -> String {
    get(&format!("X-Prometheus-Scrape-Timeout-Seconds: {seconds}\r\n"))
}

#[test]
fn a_scrape_ends_when_its_client_said_that_it_would_give_up() {
    let (registry, server) = start();
    for odd in ["0", "-1", "NaN", "inf", "1e300", "soon", ""] {
        assert_eq!(ask(&server, &get_within(odd)).1, BODY.as_bytes(), "{odd}");
    }
    let _gate = gate(&registry);
    assert!(ask(&server, &get_within("0.05")).0.contains("503"));
}

#[test]
#[ignore = "takes half a minute"]
fn a_scrape_may_take_as_long_as_its_client_allows() {
    let (registry, server) = start();
    let gate = gate(&registry);
    let (patient, silent) = (send(&server, &get_within("90")), send(&server, &get("")));
    std::thread::sleep(Duration::from_secs(32));
    drop(gate);
    assert!(answer(patient).ends_with("slow 1.0\n"));
    assert!(answer(silent).contains("503"));
}

#[test]
fn health_and_any_path_are_for_verbatim_registries_or_on_request() {
    let verbatim = Registry::builder().verbatim().build().unwrap();
    verbatim.register("jobs_total", "", Counter::new()).unwrap().add(3);
    let (plain, _) = start();
    let cases = [
        (Endpoint::new(&verbatim), true),
        (Endpoint::new(&verbatim).with_any_path(false), false),
        (Endpoint::new(&plain), false),
        (Endpoint::new(&plain).with_any_path(true), true),
    ];
    for (endpoint, any) in cases {
        let server = endpoint.serve("127.0.0.1:0").unwrap();
        for (path, expected) in [("/health", "OK"), ("/", BODY), ("/a/b?c", BODY)] {
            let (head, body) = ask(&server, &format!("GET {path} HTTP/1.1\r\n\r\n"));
            assert_eq!(&head[9..12], if any { "200" } else { "404" });
            assert_eq!(body == expected.as_bytes(), any);
        }
    }
}

#[test]
fn a_scrape_that_times_out_names_the_callback_that_it_waited_for() {
    let (registry, (release, released)) = (Registry::new(), mpsc::channel::<()>());
    let released = Mutex::new(released);
    let stuck = GaugeFn::new(move || f64::from(u8::from(released.lock().unwrap().recv().is_ok())));
    registry.register("fine", "", GaugeFn::new(|| 1.0)).unwrap();
    registry.register("stuck", "", stuck).unwrap();
    let (sender, errors) = mpsc::channel();
    let endpoint = Endpoint::new(&registry).on_error(move |error| drop(sender.send(error)));
    let server = endpoint.serve("127.0.0.1:0").unwrap();
    // The first four hang in the callback, and the later ones wait for those.
    for _ in 0..6 {
        let (head, _) = ask(&server, &get("X-Prometheus-Scrape-Timeout-Seconds: 0.3\r\n"));
        assert!(head.contains("503"), "{head}");
        let error = errors.recv_timeout(Duration::from_secs(20)).unwrap();
        assert_refused(Err::<(), _>(error), &["`stuck`", "timed out after 300ms"]);
    }
    drop(release);
    assert!(ask(&server, &get("")).0.contains("200 OK"));
    assert_eq!(errors.try_iter().count(), 0);
}

/// A server whose answer has 12 MB, and the errors that it has had.
fn large_answers() -> (Server, mpsc::Receiver<String>) {
    // One label of the registry is on every line, so the answer is large and quick to make.
    let registry =
        Registry::builder().verbatim().label("filler", "x".repeat(100_000)).build().unwrap();
    let jobs = registry.register("jobs", "", Family::new(["id"], Counter::new)).unwrap();
    (0..120).for_each(|id| jobs.with(id).inc());
    let (tell, errors) = mpsc::channel();
    let endpoint =
        Endpoint::new(&registry).on_error(move |error| drop(tell.send(error.to_string())));
    (endpoint.serve("127.0.0.1:0").unwrap(), errors)
}

/// Reads about 6 MB a second, and returns how much that was.
fn read_steadily(mut client: TcpStream) -> usize {
    let mut buffer = vec![0; 64 << 10];
    let mut total = 0;
    while let Ok(len @ 1..) = client.read(&mut buffer) {
        total += len;
        std::thread::sleep(Duration::from_micros(len as u64 / 6));
    }
    total
}

#[test]
fn clients_that_read_steadily_all_get_their_answers() {
    let (server, errors) = large_answers();
    let clients = [(); 6].map(|()| send(&server, &get_within("60")));
    for reader in clients.map(|client| std::thread::spawn(|| read_steadily(client))) {
        assert!(reader.join().unwrap() > 12_000_000);
    }
    assert_eq!(errors.try_recv().ok(), None);
}

#[test]
fn a_scrape_that_can_wait_no_longer_takes_the_place_of_a_slow_one() {
    let (server, errors) = large_answers();
    let slow = [(); 4].map(|()| send(&server, &get("")));
    for client in &slow {
        client.peek(&mut [0]).unwrap();
    }
    // They read 1.2 MB a second, so they neither stall nor end in time.
    let trickle = |mut client: TcpStream| {
        while let Ok(1..) = client.read(&mut [0; 12_000]) {
            std::thread::sleep(Duration::from_millis(10));
        }
    };
    let handles = slow.each_ref().map(|client| client.try_clone().unwrap());
    let readers = slow.map(|client| std::thread::spawn(move || trickle(client)));
    assert!(ask(&server, &get_within("6")).1.len() > 12_000_000);
    assert!(errors.recv_timeout(Duration::from_secs(20)).unwrap().contains("was cut off"));
    for (handle, reader) in handles.into_iter().zip(readers) {
        let _ = handle.shutdown(std::net::Shutdown::Both);
        reader.join().unwrap();
    }
}

#[test]
fn clients_that_do_not_read_lose_their_answers_and_block_nobody() {
    let (server, errors) = large_answers();
    let idle: Vec<_> = (0..12)
        .map(|_| {
            let client = send(&server, &get(""));
            client.peek(&mut [0]).unwrap();
            client
        })
        .collect();
    let whole = ask(&server, &get("")).1.len();
    assert!(whole > 12_000_000);
    let is_whole = |mut client: TcpStream| {
        let mut response = Vec::new();
        let _ = client.read_to_end(&mut response);
        response.len() > whole
    };
    // The server kept four answers, of which the last was for the client that read.
    let kept: Vec<_> = idle.into_iter().map(is_whole).collect();
    assert_eq!(kept.iter().filter(|&&whole| whole).count(), 3, "{kept:?}");
    for _ in 0..9 {
        let error = errors.recv_timeout(Duration::from_secs(20)).unwrap();
        assert!(error.contains("127.0.0.1") && error.contains("stopped reading"), "{error}");
    }
}
