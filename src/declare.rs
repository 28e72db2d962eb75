//! One declaration for a struct of metrics.

use crate::{Error, Register, Registration};

/// Declares a struct of metrics, with a function `register(&Registry) -> Result<Self, Error>`.
///
/// Each field's name is the metric's name, and its doc comment is the help text. After `=` comes any
/// expression that creates the metric, and `?` in it passes an [`Error`](crate::Error) on. A field
/// without an expression gets its type's `Default`.
///
/// ```
/// use shardmeter::{Counter, Family, Histogram, Registry, Temporality, Unit};
///
/// shardmeter::declare! {
///     /// What the server measures.
///     #[derive(Debug, Clone)]
///     #[prefix("http")]
///     pub struct Metrics {
///         /// Connections accepted.
///         pub connections: Counter,
///         /// Time to answer.
///         #[unit(Unit::Nanoseconds)]
///         pub latency: Family<Histogram, 2> = Family::try_new(["method", "status"], || {
///             Histogram::new().with_thresholds(&[10_000_000, 250_000_000])
///         })?,
///     }
/// }
///
/// let registry = Registry::new();
/// let metrics = Metrics::register(&registry)?;
/// metrics.latency.with(("GET", 200)).record(1_200);
///
/// let report = registry.collector(Temporality::Cumulative).collect();
/// assert_eq!(report.get::<Counter>("http_connections", &[]), Some(&0));
/// assert!(Metrics::register(&registry).is_err());
/// # Ok::<(), shardmeter::Error>(())
/// ```
///
/// `register` adds [all the metrics or none](crate::Registry::register_all), so a name collision is an
/// error at startup. [Declaring metrics](crate::docs::declaring) says more, and covers libraries and
/// the global registry.
///
/// | Attribute | On | Effect |
/// |---|---|---|
/// | `#[prefix("http")]` | The struct | Puts `http_` before each name, after the registry's own prefix |
/// | `#[unit(Unit::Bytes)]` | A field | Sets the [unit](crate::Registry::register_with_unit) |
/// | `#[label("name", value)]` | A field | Adds a constant label, with any `Display` value. A field can have several |
/// | `#[name("queue.depth")]` | A field | Uses this name instead of the field's |
///
/// The struct can have any other attribute too. A field can also have `cfg`, `allow` and `expect`.
///
/// Parameters after the struct's name become further parameters of `register`. Every expression can use
/// them, for settings or for what a callback reads:
///
/// ```
/// use shardmeter::{ExplicitHistogram, GaugeFn, Registry};
/// use std::sync::{Arc, Mutex};
///
/// shardmeter::declare! {
///     struct Queue(jobs: Arc<Mutex<Vec<u32>>>, bounds: &[f64]) {
///         /// Jobs waiting.
///         depth: GaugeFn = GaugeFn::new(move || jobs.lock().unwrap().len() as f64),
///         /// Jobs taken at once.
///         batch: ExplicitHistogram = ExplicitHistogram::new(bounds)?,
///     }
/// }
///
/// let queue = Queue::register(&Registry::new(), Arc::default(), &[1.0, 10.0])?;
/// queue.batch.record(4.0);
/// # Ok::<(), shardmeter::Error>(())
/// ```
#[macro_export]
macro_rules! declare {
    ($($declaration:tt)*) => {
        $crate::__declare! { @struct [] [""] $($declaration)* }
    };
}

/// The steps of [`declare!`]. Fields are matched in one step, so their number has no limit.
#[doc(hidden)]
#[macro_export]
macro_rules! __declare {
    (@struct $kept:tt $none:tt #[prefix($prefix:expr)] $($rest:tt)*) => {
        $crate::__declare! { @struct $kept [$prefix] $($rest)* }
    };
    // Four lines at a time keep a long comment far from the recursion limit.
    (
        @struct [$($kept:tt)*] $prefix:tt
        #[doc $($a:tt)*] #[doc $($b:tt)*] #[doc $($c:tt)*] #[doc $($d:tt)*] $($rest:tt)*
    ) => {
        $crate::__declare! {
            @struct [$($kept)* #[doc $($a)*] #[doc $($b)*] #[doc $($c)*] #[doc $($d)*]]
            $prefix $($rest)*
        }
    };
    (@struct [$($kept:tt)*] $prefix:tt #[$($attribute:tt)*] $($rest:tt)*) => {
        $crate::__declare! { @struct [$($kept)* #[$($attribute)*]] $prefix $($rest)* }
    };
    (
        @struct [$($kept:tt)*] [$prefix:expr]
        $vis:vis struct $struct:ident $(($($parameter:ident: $parameter_type:ty),* $(,)?))? {$(
            $(#[
                $(doc = $doc:literal)?
                $(unit($unit:expr))?
                $(label($label:expr, $value:expr))?
                $(name($name:expr))?
                $(cfg $cfg:tt)?
                $(allow $allow:tt)?
                $(expect $expect:tt)?
            ])*
            $field_vis:vis $field:ident: $type:ty $(= $make:expr)?
        ),* $(,)?}
    ) => {
        $($kept)*
        $vis struct $struct {$(
            $($(#[doc = $doc])? $(#[cfg $cfg])? $(#[allow $allow])? $(#[expect $expect])?)*
            $field_vis $field: $type,
        )*}

        impl $struct {
            /// Creates these metrics, and adds either all of them to `registry` or none.
            ///
            /// # Errors
            /// If a constructor fails, or a name is invalid or taken.
            $vis fn register(
                registry: &$crate::Registry,
                $($($parameter: $parameter_type),*)?
            ) -> ::core::result::Result<Self, $crate::Error> {
                let prefix = ::std::string::ToString::to_string(&$prefix);
                let metrics = Self {$(
                    $($(#[cfg $cfg])?)*
                    $field: $crate::__private::make::<$type>(::core::stringify!($field), || {
                        ::core::result::Result::Ok($crate::__declare!(@make $($make)?))
                    })?,
                )*};
                let mut all = ::std::vec::Vec::new();
                $(
                    $($(#[cfg $cfg])?)*
                    all.push(
                        $crate::__private::registration(
                            &prefix,
                            &[::core::stringify!($field) $($(, $name)?)*],
                            $crate::__declare!(@help $field $($($doc,)?)*),
                            &metrics.$field,
                        )
                        $($(.with_unit($unit))? $(.with_label($label, ::std::string::ToString::to_string(&$value)))?)*
                    );
                )*
                registry.register_all(all)?;
                ::core::result::Result::Ok(metrics)
            }
        }
    };
    // Only an invalid declaration reaches this rule, which reports the mistake.
    (
        @struct $kept:tt $prefix:tt $vis:vis struct $struct:ident $(($($parameter:ident: $parameter_type:ty),* $(,)?))? {$(
            $(#[$($attribute:tt)*])* $field_vis:vis $field:ident: $type:ty $(= $make:expr)?
        ),* $(,)?}
    ) => {
        $($($crate::__declare! { @attribute $field $($attribute)* })*)*
    };

    (@attribute $field:ident doc = $doc:literal) => {};
    (@attribute $field:ident $(unit)? $(name)? ($value:expr)) => {};
    (@attribute $field:ident label($label:expr, $value:expr)) => {};
    (@attribute $field:ident $(cfg)? $(allow)? $(expect)? ($($any:tt)*)) => {};
    (@attribute $field:ident $($attribute:tt)*) => {
        ::core::compile_error! {::core::concat!(
            "metric `", ::core::stringify!($field), "` cannot have `#[",
            ::core::stringify!($($attribute)*), "]`: expected a doc comment, `#[unit(Unit::..)]`, ",
            "`#[label(\"name\", value)]`, `#[name(\"..\")]`, `cfg`, `allow` or `expect`",
        )}
    };

    (@make) => { ::core::default::Default::default() };
    (@make $make:expr) => { $make };

    (@help $field:ident) => {
        ::core::compile_error!(::core::concat!(
            "metric `", ::core::stringify!($field), "` needs a doc comment, which is its help",
        ))
    };
    (@help $field:ident $($doc:expr,)+) => { &[$($doc),+] };
}

/// Runs a field's constructor.
pub fn make<R>(field: &str, make: impl FnOnce() -> Result<R, Error>) -> Result<R, Error> {
    make().map_err(|error| error.in_metric(field))
}

/// Builds one field's registration. The last of `names` is used, and `doc` holds the lines of its
/// doc comment.
pub fn registration(
    prefix: &str,
    names: &[&str],
    doc: &[&str],
    metric: &dyn Register,
) -> Registration {
    let name = names.last().map_or("", |name| name.trim_start_matches("r#"));
    let joint =
        if prefix.is_empty() || prefix.ends_with(['_', '.', '-', '/', ':']) { "" } else { "_" };
    // The further lines of a block comment may begin with a star.
    let lines = doc
        .iter()
        .flat_map(|comment| comment.lines().enumerate())
        .map(|(at, line)| line.trim_start().strip_prefix('*').filter(|_| at > 0).unwrap_or(line));
    let words: Vec<_> = lines.flat_map(str::split_whitespace).collect();
    Registration::of(&format!("{prefix}{joint}{name}"), &words.join(" "), metric)
}
