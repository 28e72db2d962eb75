//! Calls of the OpenTelemetry API, with our provider behind it and with the SDK's.

use crate::contenders::SECONDS;
use crate::race::{Contender, Outcome, race, time};
use opentelemetry::KeyValue;
use opentelemetry::metrics::{Meter, MeterProvider};
use opentelemetry_sdk::metrics::{ManualReader, SdkMeterProvider};
use shardmeter::{Registry, bridge};
use std::hint::black_box;

type Attributes = [KeyValue; 3];
type Calls = for<'a> fn(&Meter, &'a [Attributes]) -> Contender<'a>;

pub fn run() {
    println!("| Two strings and an integer | Threads | shardmeter | SDK | Ratio | Target | |");
    println!("|---|--:|--:|--:|--:|--:|---|");
    let short = attributes(["method", "route", "status"], 1);
    let long = ["http.request.method", "http.route", "http.response.status_code"];
    let sets = [
        ("short names", short),
        ("conventional names", attributes(long, 1)),
        ("conventional names, 50 series", attributes(long, 50)),
        ("conventional names, 1,000 series", attributes(long, 1_000)),
    ];
    let instruments: [(_, Calls); 2] = [("Counter", counter), ("Histogram", histogram)];
    for (instrument, contender) in instruments {
        for (names, sets) in sets.iter().filter(|set| crate::is_wanted(set.0)) {
            let sdk =
                SdkMeterProvider::builder().with_reader(ManualReader::builder().build()).build();
            let ours = bridge::opentelemetry_0_33::meter_provider(&Registry::new());
            let [sdk_calls, our_calls] =
                [sdk.meter("peers"), ours.meter("peers")].map(|meter| contender(&meter, sets));
            for (threads, target) in [(1, 0.5), (2, 0.25)] {
                let Outcome { nanos, baseline_nanos, ratio } =
                    race(threads, &sdk_calls, &our_calls);
                let verdict = if ratio <= target { "met" } else { "MISSED" };
                let (ours, sdk) = (time(nanos), time(baseline_nanos));
                println!(
                    "| {instrument}, {names} | {threads} | {ours} | {sdk} | {ratio:.2} | {target} | {verdict} |"
                );
            }
        }
    }
}

fn attributes([method, route, status]: [&'static str; 3], series: usize) -> Vec<Attributes> {
    let set = |at: usize| {
        let code = [200, 404, 500, 201, 302][at % 5];
        let path = format!("/users/{}", at / 5);
        [KeyValue::new(method, "GET"), KeyValue::new(route, path), KeyValue::new(status, code)]
    };
    (0..series).map(set).collect()
}

fn counter<'a>(meter: &Meter, sets: &'a [Attributes]) -> Contender<'a> {
    let counter = meter.u64_counter("requests").build();
    let writer = move || (counter.clone(), sets.iter().cycle());
    Contender::writers(&SECONDS, writer, |(counter, sets), _| {
        counter.add(1, black_box(sets.next().unwrap()));
    })
}

fn histogram<'a>(meter: &Meter, sets: &'a [Attributes]) -> Contender<'a> {
    let bounds = [0.005, 0.01, 0.025, 0.05, 0.075, 0.1, 0.25, 0.5, 0.75, 1.0, 2.5, 5.0, 7.5, 10.0];
    let histogram = meter.f64_histogram("latency").with_boundaries(bounds.into()).build();
    let writer = move || (histogram.clone(), sets.iter().cycle());
    Contender::writers(&SECONDS, writer, |(histogram, sets), value| {
        histogram.record(value, black_box(sets.next().unwrap()));
    })
}
