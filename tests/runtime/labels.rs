//! Label values that are not strings, and constructors that can fail.

use crate::common::assert_refused;
use shardmeter::*;
use std::borrow::Cow;

struct Hit;

impl LabelValue for Hit {
    fn as_label(&self) -> &str {
        "hit"
    }
}

#[test]
fn integers_are_spelt_as_display_spells_them() {
    let family = Family::new(["n"], Counter::new).with_limit(20_000);
    macro_rules! check {
        ($($integer:ty),*) => {$(
            let near = (-20..10_020).filter_map(|n: i16| n.to_string().parse().ok());
            for n in near.chain([<$integer>::MIN, <$integer>::MAX]) {
                let reference = &n;
                family.with(n).inc();
                family.with((reference,)).inc();
                assert_eq!(family.get([&n.to_string()]).collect(), 2, "{n}");
            }
        )*};
    }
    check!(u8, u16, u32, u64, u128, usize, i8, i16, i32, i64, i128, isize);
    assert_eq!(family.overflow().collect(), 0);
}

#[test]
fn a_tuple_finds_the_series_that_get_does() {
    let family = Family::new(["a", "b", "c", "d", "e", "f"], Counter::new).with_limit(1);
    let owned = String::from("é");
    family.with((&owned, 12_345, -6_789, false, Hit, Cow::from("x"))).inc();
    family.with((owned, "12345", -6_789i64, &false, &Hit, "x")).inc();
    family.with(("é", 1, 2, true, Hit, "x")).add(5);
    assert_eq!(family.get(["é", "12345", "-6789", "false", "hit", "x"]).collect(), 2);
    assert_eq!(family.overflow().collect(), 5);
}

#[test]
fn each_series_has_the_configuration_of_a_constructor_that_can_fail() {
    assert_refused(Family::try_new(["a"], || Histogram::with_sigbits(99)), &["sigbits"]);
    let make = || Histogram::with_sigbits(3)?.with_thresholds(&[1_001]);
    let family = Family::try_new(["a"], make).unwrap();
    family.with(1).record_slice(&[1_001, 1_002]);
    family.with(2).record(1_002);
    let below = |n| family.with(n).collect().thresholds().collect::<Vec<_>>();
    assert_eq!([below(1), below(2)], [[(1_001, 1)], [(1_001, 0)]]);
    assert_eq!(family.with(3).sigbits(), 3);
}

#[test]
fn an_option_is_its_value_or_empty() {
    let family = Family::new(["tenant", "status"], Counter::new);
    let tenant = Some(String::from("acme"));
    family.with((&tenant, Some(404))).add(1);
    family.with((None::<&str>, &None::<u16>)).add(2);
    assert_eq!([["acme", "404"], ["", ""]].map(|labels| family.get(labels).snapshot()), [1, 2]);
}

#[test]
fn a_display_label_is_the_whole_text_at_every_length() {
    let family = Family::new(["text"], Counter::new);
    for length in (0..140).chain(1_020..1_030).chain([100_000]) {
        let (head, tail) = ("é".repeat(length / 4), "x".repeat(length - length / 4 * 2));
        family.with(DisplayLabel::new(format_args!("{head}{tail}"))).inc();
        assert_eq!(family.get([&(head + &tail)]).collect(), 1, "{length}");
    }
    assert_eq!(family.len(), 145);
}
