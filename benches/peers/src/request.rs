//! Request: each call looks up one of 8 routes and one of 3 statuses, and records to that series.

use crate::common::{PASS, bounds};
use crate::contenders::{NANOS, SECONDS, Work, prometheus_options, writers};
use crate::race::{Contender, Outcome, race};
use crate::server::{Amid, Cells};
use crate::targets;
use measured::metric::histogram::Thresholds;
use measured::{FixedCardinalityLabel, LabelGroup};
use shardmeter::*;
use std::hint::black_box;
use std::sync::{Arc, LazyLock};

label_enum! {
    enum Route {
        Home = "/",
        Users = "/users",
        Search = "/search",
        Health = "/healthz",
        User = "/users/{id}",
        Orders = "/api/v1/orders",
        Order = "/api/v1/orders/{id}",
        Items = "/api/v1/orders/{id}/items/",
    }

    enum Status { Ok = "200", NotFound = "404", Failed = "500" }
}

#[derive(FixedCardinalityLabel, Clone, Copy)]
enum TheirRoute {
    Home,
    Users,
    Search,
    Health,
    User,
    Orders,
    Order,
    Items,
}

#[derive(FixedCardinalityLabel, Clone, Copy)]
enum TheirStatus {
    Ok,
    NotFound,
    Failed,
}

static ROUTES: [Route; 8] = {
    use Route::*;
    [Home, Users, Search, Health, User, Orders, Order, Items]
};
static STATUSES: [Status; 3] = [Status::Ok, Status::NotFound, Status::Failed];

static TEXTS: LazyLock<([&str; 8], [&str; 3])> = LazyLock::new(|| {
    (ROUTES.each_ref().map(Route::as_label), STATUSES.each_ref().map(Status::as_label))
});

#[derive(LabelGroup, Clone, Copy)]
#[label(set = TheirSet)]
struct TheirLabels {
    route: TheirRoute,
    status: TheirStatus,
}

const NAMES: [&str; 2] = ["route", "status"];

/// For each call, the route and the status, which have weights of 95, 4 and 1.
fn picks() -> impl Iterator<Item = (usize, usize)> {
    let mut rng = fastrand::Rng::with_seed(2);
    let status = |percent| usize::from(percent >= 95) + usize::from(percent >= 99);
    (0..PASS).map(move |_| (rng.usize(..ROUTES.len()), status(rng.u8(..100))))
}

/// The labels of each call in one library's form, with its value.
fn calls<L, V: Copy>(values: &[V], labels: fn(usize, usize) -> L) -> &'static [(L, V)] {
    picks()
        .zip(values)
        .map(|((route, status), &value)| (labels(route, status), value))
        .collect::<Vec<_>>()
        .leak()
}

fn enums(route: usize, status: usize) -> (Route, Status) {
    (ROUTES[route], STATUSES[status])
}

fn their_enums(route: usize, status: usize) -> TheirLabels {
    TheirLabels { route: TheirRoute::decode(route), status: TheirStatus::decode(status) }
}

/// Two bytes, so that every library reads as little from the list.
fn indexes(route: usize, status: usize) -> (u8, u8) {
    (route as u8, status as u8)
}

#[inline(always)]
fn strings((route, status): (u8, u8)) -> [&'static str; 2] {
    // From memory, as a server has them, so that the compiler knows nothing of their lengths.
    let (routes, statuses) = &*TEXTS;
    [routes[usize::from(route)], statuses[usize::from(status)]]
}

fn run_on<W: Work, F: Send + Sync + 'static, L: Copy + Sync, V: Copy + Sync>(
    calls: &'static [(L, V)],
    family: F,
    call: impl Fn(&F, L, V) + Sync + Copy + 'static,
) -> Contender<'static> {
    let family = Arc::new(family);
    writers::<W, _, _>(
        calls,
        move || Arc::clone(&family),
        move |family, (labels, value)| call(family, labels, value),
    )
}

fn enum_record<W: Work>() -> Contender<'static> {
    let family = EnumFamily::new(NAMES, Histogram::new);
    run_on::<W, _, _, _>(calls(&NANOS, enums), family, |family, labels, value| {
        family.with(labels).record(value)
    })
}

fn string_record<W: Work>() -> Contender<'static> {
    let family = Family::new(NAMES, Histogram::new);
    run_on::<W, _, _, _>(calls(&NANOS, indexes), family, |family, labels, value| {
        family.get(strings(labels)).record(value)
    })
}

fn their_histograms() -> measured::HistogramVec<TheirSet, 16> {
    let bounds = Thresholds::with_buckets(bounds().try_into().unwrap());
    measured::HistogramVec::with_label_set_and_metadata(TheirSet::new(), bounds)
}

fn measured_record<W: Work>() -> Contender<'static> {
    run_on::<W, _, _, _>(
        calls(&SECONDS, their_enums),
        their_histograms(),
        |family, labels, value| family.observe(labels, value),
    )
}

fn prometheus_record<W: Work>() -> Contender<'static> {
    let family = prometheus::HistogramVec::new(prometheus_options(), &NAMES).unwrap();
    run_on::<W, _, _, _>(calls(&SECONDS, indexes), family, |family, labels, value| {
        family.with_label_values(&strings(labels)).observe(value)
    })
}

/// Labels that the compiler knows.
fn literals() -> [Contender<'static>; 2] {
    let calls = calls(&NANOS, |_, _| ());
    let theirs = prometheus::HistogramVec::new(prometheus_options(), &NAMES).unwrap();
    [
        run_on::<(), _, _, _>(calls, Family::new(NAMES, Histogram::new), |family, (), value| {
            family.get(["GET", "/users"]).record(value)
        }),
        run_on::<(), _, _, _>(self::calls(&SECONDS, |_, _| ()), theirs, |family, (), value| {
            family.with_label_values(&["GET", "/users"]).observe(value)
        }),
    ]
}

/// One of four operations and a flag, each at random, amid other memory traffic. These labels are short,
/// and their lengths cannot be predicted.
fn short_labels() -> [Contender<'static>; 2] {
    #[derive(FixedCardinalityLabel, Clone, Copy)]
    enum Operation {
        Get,
        Put,
        List,
        Delete,
    }
    #[derive(FixedCardinalityLabel, Clone, Copy)]
    enum Flag {
        False,
        True,
    }
    #[derive(LabelGroup, Clone, Copy)]
    #[label(set = Set)]
    struct Labels {
        operation: Operation,
        flag: Flag,
    }
    let bounds = Thresholds::<16>::with_buckets(bounds().try_into().unwrap());
    let theirs = measured::HistogramVec::with_label_set_and_metadata(Set::new(), bounds);
    let their_labels =
        |pick, _| Labels { operation: Operation::decode(pick % 4), flag: Flag::decode(pick / 4) };
    let ours = (Family::new(NAMES, Histogram::new), ["get", "put", "list", "delete"]);
    [
        run_on::<Amid, _, _, _>(
            calls(&NANOS, |pick, _| (pick as u8 % 4, pick >= 4)),
            ours,
            |(family, operations), (operation, flag), value| {
                family.with((operations[usize::from(operation)], flag)).record(value)
            },
        ),
        run_on::<Amid, _, _, _>(calls(&SECONDS, their_labels), theirs, |family, labels, value| {
            family.observe(labels, value)
        }),
    ]
}

fn counters() -> [Contender<'static>; 2] {
    let theirs = measured::CounterVec::with_label_set(TheirSet::new());
    [
        run_on::<(), _, _, _>(
            calls(&NANOS, enums),
            EnumFamily::new(NAMES, Counter::new),
            |family, labels, _| family.with(labels).inc(),
        ),
        run_on::<(), _, _, _>(calls(&NANOS, their_enums), theirs, |family, labels, _| {
            family.inc(labels)
        }),
    ]
}

fn timers() -> [Contender<'static>; 2] {
    let family = EnumFamily::new(NAMES, Histogram::new);
    let family = Registry::new().register_with_unit("latency", "", Unit::Nanoseconds, family);
    [
        run_on::<(), _, _, _>(calls(&NANOS, enums), family.unwrap(), |family, labels, _| {
            drop(family.with(labels).timer())
        }),
        run_on::<(), _, _, _>(
            calls(&NANOS, their_enums),
            their_histograms(),
            |family, labels, _| drop(family.start_timer(labels)),
        ),
    ]
}

/// A look-up and one `inc`, in a series picked at random from 10,000.
fn scattered() -> [Contender<'static>; 2] {
    static IDS: LazyLock<Vec<String>> =
        LazyLock::new(|| (0..10_000).map(|id| format!("/users/{id}")).collect());
    fn with<F: Send + Sync + 'static>(
        family: F,
        call: impl Fn(&F, [&str; 2]) + Sync + Copy + 'static,
    ) -> Contender<'static> {
        IDS.iter().for_each(|id| call(&family, [id, "200"]));
        let family = Arc::new(family);
        let writer = move || (Arc::clone(&family), crate::server::fresh_rng());
        Contender::writers(&NANOS, writer, move |(family, rng), _| {
            call(family, [&IDS[rng.usize(..IDS.len())], black_box("200")])
        })
    }
    let theirs = prometheus::IntCounterVec::new(prometheus::Opts::new("jobs", "Jobs."), &NAMES);
    [
        with(Family::new(NAMES, Counter::new).with_limit(IDS.len()), |family, labels| {
            family.get(labels).inc()
        }),
        with(theirs.unwrap(), |family, labels| family.with_label_values(&labels).inc()),
    ]
}

/// Each library's name, and its outcomes against `measured` on one and two threads: alone, then amid.
pub static FIELD: LazyLock<Vec<(&str, Cells)>> = LazyLock::new(|| {
    fn field<W: Work>() -> [[Outcome; 2]; 4] {
        let baseline = measured_record::<W>();
        [enum_record::<W>(), string_record::<W>(), measured_record::<W>(), prometheus_record::<W>()]
            .map(|contender| [1, 2].map(|threads| race(threads, &baseline, &contender)))
    }
    let names = [
        "shardmeter EnumFamily",
        "shardmeter Family",
        "measured HistogramVec",
        "prometheus HistogramVec",
    ];
    let outcomes = field::<()>().into_iter().zip(field::<Amid>()).map(Into::into);
    names.into_iter().zip(outcomes).collect()
});

pub fn field() {
    println!("| As a ratio to measured | Alone: 1 thread | 2 | Amid: 1 thread | 2 |");
    crate::server::print_cells(&FIELD);
}

pub fn run() {
    let ([enum_inc, their_inc], [timer, their_timer]) = (counters(), timers());
    let [scattered, their_scattered] = scattered();
    let [literal, their_literal] = literals();
    let [short, their_short] = short_labels();
    let timer_name =
        if cfg!(feature = "quanta") { "Enums, a timer with `quanta`" } else { "Enums, a timer" };
    let timer_target = if cfg!(feature = "quanta") { 0.45 } else { 1.0 };
    let (record, amid) = (measured_record::<()>(), measured_record::<Amid>());
    targets::print_head();
    for (name, contender, against, baseline, target) in [
        ("Enums, `record`", &enum_record::<()>(), "measured", &record, 0.55),
        ("Enums, `inc`", &enum_inc, "measured", &their_inc, 1.0),
        (timer_name, &timer, "measured", &their_timer, timer_target),
        ("Strings, `record`, amid", &string_record::<Amid>(), "measured", &amid, 0.8),
        ("Short strings, `record`, amid", &short, "measured", &their_short, 0.8),
        ("Literal strings, `record`", &literal, "prometheus", &their_literal, 0.45),
        (
            "Strings, `record`",
            &string_record::<()>(),
            "prometheus",
            &prometheus_record::<()>(),
            0.45,
        ),
        ("Strings, `inc`, over 10,000 series", &scattered, "prometheus", &their_scattered, 1.0),
    ] {
        for threads in [1, 2] {
            targets::print(name, against, threads, || race(threads, baseline, contender), target);
        }
    }
}
