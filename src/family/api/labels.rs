//! Label values of any type, as text on the stack.

use std::borrow::Cow;
use std::rc::Rc;
use std::sync::Arc;

/// Implement this to use your own type as a label value in [`Family::with`](crate::Family::with).
///
/// ```
/// use shardmeter::{Counter, Family, LabelValue};
///
/// enum Cache {
///     Hit,
///     Miss,
/// }
///
/// impl LabelValue for Cache {
///     fn as_label(&self) -> &str {
///         match self {
///             Self::Hit => "hit",
///             Self::Miss => "miss",
///         }
///     }
/// }
///
/// let reads = Family::new(["cache", "shard"], Counter::new);
/// reads.with((Cache::Hit, 7)).inc();
/// assert_eq!(reads.get(["hit", "7"]).collect(), 1);
/// ```
///
/// Strings, integers and `bool`s work without it. For a type that has only `Display`, use
/// [`DisplayLabel`](crate::DisplayLabel).
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not a label value",
    note = "wrap it in `shardmeter::DisplayLabel::new`, convert it to a string, an integer or a `bool`, or if the type is yours, implement `shardmeter::LabelValue`"
)]
pub trait LabelValue {
    /// The text that is exported.
    fn as_label(&self) -> &str;
}

impl LabelValue for bool {
    #[inline]
    fn as_label(&self) -> &str {
        if *self { "true" } else { "false" }
    }
}

macro_rules! strings {
    ($($string:ty),*) => {$(
        impl LabelValue for $string {
            #[inline]
            fn as_label(&self) -> &str {
                self
            }
        }
    )*};
}

strings!(str, String, Box<str>, Rc<str>, Arc<str>, Cow<'_, str>);

impl<T: LabelValue + ?Sized> LabelValue for &T {
    #[inline]
    fn as_label(&self) -> &str {
        (**self).as_label()
    }
}

/// A label value or an integer.
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not a label value",
    note = "wrap it in `shardmeter::DisplayLabel::new`, convert it to a string, an integer or a `bool`, or if the type is yours, implement `shardmeter::LabelValue`"
)]
pub(crate) trait Text {
    fn text<'a>(&'a self, digits: &'a mut itoa::Buffer) -> &'a str;
}

#[diagnostic::do_not_recommend]
impl<T: LabelValue> Text for T {
    #[inline(always)]
    fn text<'a>(&'a self, _: &'a mut itoa::Buffer) -> &'a str {
        self.as_label()
    }
}

/// `None` is the empty value, which Prometheus treats as if the label were absent.
#[diagnostic::do_not_recommend]
impl<T: Text> Text for Option<T> {
    #[inline(always)]
    fn text<'a>(&'a self, digits: &'a mut itoa::Buffer) -> &'a str {
        self.as_ref().map_or("", |value| value.text(digits))
    }
}

#[diagnostic::do_not_recommend]
impl<T: Text> Text for &Option<T> {
    #[inline(always)]
    fn text<'a>(&'a self, digits: &'a mut itoa::Buffer) -> &'a str {
        (**self).text(digits)
    }
}

/// The digits of "0000" to "9999". Hashing digits that were just formatted has to wait for the stores that wrote
/// them. So small numbers, such as status codes, are read from this table instead.
static SMALL: &str = {
    static DIGITS: [u8; 40_000] = {
        let mut digits = [0; 40_000];
        let mut at = 0;
        while at < digits.len() {
            digits[at] = b'0' + (at / 4 / [1000, 100, 10, 1][at % 4] % 10) as u8;
            at += 1;
        }
        digits
    };
    match str::from_utf8(&DIGITS) {
        Ok(text) => text,
        Err(_) => unreachable!(),
    }
};

macro_rules! integers {
    ($($integer:ty),*) => {$(
        impl Text for $integer {
            #[inline(always)]
            fn text<'a>(&'a self, digits: &'a mut itoa::Buffer) -> &'a str {
                match usize::try_from(*self) {
                    Ok(n @ ..10_000) => {
                        let zeros = usize::from(n < 1000) + usize::from(n < 100) + usize::from(n < 10);
                        &SMALL[4 * n + zeros..4 * n + 4]
                    }
                    _ => digits.format(*self),
                }
            }
        }

        impl Text for &$integer {
            #[inline(always)]
            fn text<'a>(&'a self, digits: &'a mut itoa::Buffer) -> &'a str {
                (**self).text(digits)
            }
        }
    )*};
}

integers!(u8, u16, u32, u64, u128, usize, i8, i16, i32, i64, i128, isize);

/// The values of a family's `N` labels: a tuple of up to 12 values, or a single value. Each is an
/// integer, a [`LabelValue`], or an `Option` of those. You cannot implement this trait.
///
/// ```
/// use shardmeter::{Counter, Family, LabelValues};
///
/// fn count<const N: usize>(family: &Family<Counter, N>, labels: impl LabelValues<N>) {
///     family.with(labels).inc();
/// }
/// count(&Family::new(["status"], Counter::new), 404);
/// count(&Family::new(["method", "cached"], Counter::new), ("GET", true));
/// ```
#[expect(private_bounds, reason = "seals the trait")]
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not one value for each of this family's {N} label names",
    note = "give a tuple of strings, integers, `bool`s and types that implement `LabelValue`; for an array of strings, use `get`"
)]
pub trait LabelValues<const N: usize>: Texts<N> {}

pub(crate) trait Texts<const N: usize> {
    fn texts<'a>(&'a self, digits: &'a mut [itoa::Buffer; N]) -> [&'a str; N];
}

/// Room for the integers among `N` values.
#[inline(always)]
pub(super) fn digits<const N: usize>() -> [itoa::Buffer; N] {
    [itoa::Buffer::new(); N]
}

#[diagnostic::do_not_recommend]
impl<T: Text> LabelValues<1> for T {}

impl<T: Text> Texts<1> for T {
    #[inline(always)]
    fn texts<'a>(&'a self, [digits]: &'a mut [itoa::Buffer; 1]) -> [&'a str; 1] {
        [self.text(digits)]
    }
}

macro_rules! tuples {
    ($($count:literal: $($type:ident $at:tt)*;)*) => {$(
        impl<$($type: Text),*> LabelValues<$count> for ($($type,)*) {}

        impl<$($type: Text),*> Texts<$count> for ($($type,)*) {
            #[inline(always)]
            #[expect(non_snake_case, reason = "each buffer is named after its type")]
            fn texts<'a>(&'a self, digits: &'a mut [itoa::Buffer; $count]) -> [&'a str; $count] {
                let [$($type),*] = digits;
                [$(self.$at.text($type)),*]
            }
        }
    )*};
}

tuples! {
    1: A 0;
    2: A 0 B 1;
    3: A 0 B 1 C 2;
    4: A 0 B 1 C 2 D 3;
    5: A 0 B 1 C 2 D 3 E 4;
    6: A 0 B 1 C 2 D 3 E 4 F 5;
    7: A 0 B 1 C 2 D 3 E 4 F 5 G 6;
    8: A 0 B 1 C 2 D 3 E 4 F 5 G 6 H 7;
    9: A 0 B 1 C 2 D 3 E 4 F 5 G 6 H 7 I 8;
    10: A 0 B 1 C 2 D 3 E 4 F 5 G 6 H 7 I 8 J 9;
    11: A 0 B 1 C 2 D 3 E 4 F 5 G 6 H 7 I 8 J 9 K 10;
    12: A 0 B 1 C 2 D 3 E 4 F 5 G 6 H 7 I 8 J 9 K 10 L 11;
}
