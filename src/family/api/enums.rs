//! Labels whose values are all known at compile time.

use super::labels::LabelValue;
use crate::family::series::LONGEST_VALUE;

/// Declares an enum whose variants are the values of a label, for an
/// [`EnumFamily`](crate::EnumFamily).
///
/// The text after each `=` is what is exported. The enum is `Clone`, `Copy` and a
/// [`LabelValue`](crate::LabelValue), so an ordinary [`Family`](crate::Family) takes it too. Add
/// doc comments and further derives as usual.
///
/// ```
/// use shardmeter::LabelValue;
///
/// shardmeter::label_enum! {
///     /// The routes of the service.
///     #[derive(Debug, PartialEq)]
///     pub enum Route { Users = "/users", Search = "/search" }
///
///     enum Outcome { Ok = "ok", Failed = "failed" }
/// }
/// assert_eq!(Route::Search.as_label(), "/search");
/// ```
#[macro_export]
macro_rules! label_enum {
    ($(
        $(#[$attribute:meta])*
        $vis:vis enum $name:ident {
            $($(#[$variant_attribute:meta])* $variant:ident = $text:expr),+ $(,)?
        }
    )+) => {$(
        $(#[$attribute])*
        #[derive(::core::clone::Clone, ::core::marker::Copy)]
        $vis enum $name {
            $($(#[$variant_attribute])* $variant),+
        }

        impl $crate::LabelValue for $name {
            #[inline]
            fn as_label(&self) -> &str {
                match self {
                    $(Self::$variant => const { $crate::__private::checked_label($text) }),+
                }
            }
        }

        impl $crate::__private::LabelEnum for $name {
            const VALUES: &'static [Self] = &[$(Self::$variant),+];

            #[inline(always)]
            fn index(self) -> usize {
                self as usize
            }
        }
    )+};
}

/// What [`label_enum!`] implements.
#[diagnostic::on_unimplemented(
    message = "the values of `{Self}` are not known at compile time",
    note = "declare it with `shardmeter::label_enum!`, or use a `Family`, which takes any labels"
)]
pub trait LabelEnum: LabelValue + Copy + 'static {
    /// Every value, each at its [`index`](Self::index).
    const VALUES: &'static [Self];

    /// Where this value is among the [`VALUES`](Self::VALUES).
    fn index(self) -> usize;
}

/// Stops the build if `text` is too long for a label value.
pub const fn checked_label(text: &'static str) -> &'static str {
    assert!(text.len() <= LONGEST_VALUE, "a label value has at most 1,024 bytes");
    text
}

impl LabelEnum for bool {
    const VALUES: &'static [Self] = &[false, true];

    #[inline(always)]
    fn index(self) -> usize {
        self.into()
    }
}

/// The labels of an [`EnumFamily`](crate::EnumFamily): a `bool`, an enum from
/// [`label_enum!`](crate::label_enum), or a tuple of up to 12 of those. You cannot implement this
/// trait.
///
/// ```
/// use shardmeter::{Counter, EnumFamily, EnumLabels};
///
/// fn count<L: EnumLabels>(family: &EnumFamily<Counter, L>, labels: L) {
///     family.with(labels).inc();
/// }
/// count(&EnumFamily::new(["cached", "secure"], Counter::new), (true, false));
/// ```
#[expect(private_bounds, reason = "seals the trait")]
#[diagnostic::on_unimplemented(
    message = "the values of `{Self}` are not known at compile time",
    note = "use a `bool`, an enum from `shardmeter::label_enum!` or a tuple of those; a `Family` takes any labels"
)]
pub trait EnumLabels: Copy + 'static + Combinations {}

/// The most labels in a tuple.
pub(super) const MOST_LABELS: usize = 12;

/// Numbers the combinations of some labels' values from zero.
pub(crate) trait Combinations {
    /// The number of combinations, or `usize::MAX` if there are more than that.
    const COUNT: usize;

    fn number(self) -> usize;

    /// The inverse of [`Self::number`].
    fn numbered(number: usize) -> Self;

    /// Calls `texts` with each label value.
    fn spell(self, texts: &mut impl FnMut(&'static str));
}

#[diagnostic::do_not_recommend]
impl<T: LabelEnum> EnumLabels for T {}

impl<T: LabelEnum> Combinations for T {
    const COUNT: usize = T::VALUES.len();

    #[inline(always)]
    fn number(self) -> usize {
        self.index()
    }

    fn numbered(number: usize) -> Self {
        T::VALUES[number]
    }

    fn spell(self, texts: &mut impl FnMut(&'static str)) {
        texts(T::VALUES[self.index()].as_label());
    }
}

macro_rules! tuples {
    () => {};
    ($first:ident $($rest:ident)*) => {
        impl<$first: LabelEnum, $($rest: LabelEnum),*> EnumLabels for ($first, $($rest),*) {}

        impl<$first: LabelEnum, $($rest: LabelEnum),*> Combinations for ($first, $($rest),*) {
            const COUNT: usize = $first::COUNT$(.saturating_mul($rest::COUNT))*;

            #[inline(always)]
            #[expect(non_snake_case, reason = "each value is named after its type")]
            fn number(self) -> usize {
                let ($first, $($rest),*) = self;
                let number = $first.index();
                $(let number = number * $rest::COUNT + $rest.index();)*
                number
            }

            #[expect(non_snake_case, reason = "each value is named after its type")]
            fn numbered(number: usize) -> Self {
                let each = Self::COUNT / $first::COUNT;
                let $first = $first::numbered(number / each);
                $(
                    let number = number % each;
                    let each = each / $rest::COUNT;
                    let $rest = $rest::numbered(number / each);
                )*
                ($first, $($rest),*)
            }

            #[expect(non_snake_case, reason = "each value is named after its type")]
            fn spell(self, texts: &mut impl FnMut(&'static str)) {
                let ($first, $($rest),*) = self;
                $first.spell(texts);
                $($rest.spell(texts);)*
            }
        }

        tuples!($($rest)*);
    };
}

tuples!(A B C D E F G H I J K L);
