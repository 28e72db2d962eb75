//! A service with many quiet series, and with many families.

use crate::crew::Crew;
use crate::{counting, turn};
use shardmeter::*;

const OPERATIONS: [&str; 4] = ["get", "put", "list", "delete"];

fn touch_all<M: Meter>(family: &Family<M, 2>, series: usize, write: fn(&M)) {
    for id in 0..series {
        write(&family.get([&format!("tenant-{:06}", id / 4), OPERATIONS[id % 4]]));
    }
}

#[cfg(feature = "prometheus")]
#[test]
fn a_quiet_series_is_light() {
    fn check<M: Meter>(make: fn() -> M, write: fn(&M), most: isize) {
        for series in [2_000, 10_000] {
            let before = counting::live();
            let registry = Registry::builder().verbatim().build().unwrap();
            let family = Family::try_new(["tenant", "operation"], || Ok(make())).unwrap();
            let family = registry.register("work", "", family.with_limit(series)).unwrap();
            let endpoint = export::prometheus::Endpoint::new(&registry);
            for _ in 0..2 {
                touch_all(&family, series, write);
                endpoint.scrape(None);
            }
            let (name, each) =
                (std::any::type_name::<M>(), (counting::live() - before) / series as isize);
            println!("{series} of {name}: {each} bytes each");
            assert!(each <= most, "{series} of {name}: {each} bytes each");
        }
    }
    let _turn = turn();
    check(Counter::new, Counter::inc, 320);
    check(FloatCounter::new, FloatCounter::inc, 360);
    check(Gauge::new, |gauge| gauge.set(1.5), 320);
    check(IntGauge::new, |gauge| gauge.set(1), 320);
    check(Histogram::new, |histogram| histogram.record(20_000_000), 820);
    let explicit = || ExplicitHistogram::new(ExplicitHistogram::PROMETHEUS_BOUNDS).unwrap();
    check(explicit, |histogram| histogram.record(0.02), 820);
}

#[test]
fn a_thread_pays_little_for_a_family_that_it_seldom_uses() {
    let (_turn, crew) = (turn(), Crew::new(64));
    let (before, registry) = (counting::live(), Registry::new());
    let family = |id| {
        let family = Family::new(["tenant", "operation"], Counter::new);
        registry.register(&format!("work{id}"), "", family).unwrap()
    };
    let families: Vec<_> = (0..256).map(family).collect();
    crew.run(move |_| families.iter().for_each(|family| touch_all(family, 8, Counter::inc)));
    let used = counting::live() - before;
    assert!(used <= 4_000_000, "{used} bytes");
}

#[cfg(feature = "prometheus")]
#[test]
fn a_protobuf_scrape_takes_at_most_twice_the_memory_of_text() {
    use export::prometheus::{Endpoint, Format};
    let _turn = turn();
    let registry = Registry::new();
    let family = Family::new(["tenant", "operation"], Counter::new).with_limit(100_000);
    touch_all(&registry.register("work", "", family).unwrap(), 100_000, Counter::inc);
    let [text, protobuf] = [Format::Text, Format::Protobuf].map(|format| {
        let endpoint = Endpoint::new(&registry).with_formats(&[format]).unwrap();
        [(); 2].map(|()| counting::peak(|| drop(endpoint.scrape(None))))
    });
    println!("the first two scrapes: {text:?} bytes as text, and {protobuf:?} as protobuf");
    assert!(protobuf[0] <= 2 * text[0] && protobuf[1] <= 2 * text[1], "{text:?}, {protobuf:?}");
}

#[test]
fn a_series_with_short_labels_is_one_allocation() {
    let _turn = turn();
    let family = Family::new(["tenant", "operation"], Counter::new);
    touch_all(&family, 1_000, Counter::inc);
    let before = counting::blocks();
    (0..500).for_each(|id| family.with((id, "get")).inc());
    assert!((500..505).contains(&(counting::blocks() - before)), "{before}");
}
