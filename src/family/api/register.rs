//! What can be registered.

use super::meter::{Meter, Schema, schema_of};
use crate::family::series::Group;
use std::sync::Arc;

/// Anything that you can add to a [`Registry`](crate::Registry): a [single instrument](crate::Meter), a
/// [`Family`](crate::Family), an [`EnumFamily`](crate::EnumFamily), a [`FamilyFn`](crate::FamilyFn) or
/// an [`Info`](crate::Info). You cannot implement this trait.
///
/// ```
/// use shardmeter::{Error, Register, Registry};
///
/// fn register_http<R: Register>(registry: &Registry, name: &str, metric: R) -> Result<R, Error> {
///     registry.register(&format!("http_{name}"), "An HTTP metric.", metric)
/// }
/// ```
#[expect(private_bounds, reason = "seals the trait")]
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not a metric",
    note = "a metric is a counter, gauge, histogram or summary, a `Family`, an `EnumFamily`, a `FamilyFn` or an `Info`"
)]
pub trait Register: Registrable {}

pub(crate) trait Registrable {
    fn schema(&self) -> Schema;
    fn group(&self) -> Group;

    fn constant_labels(&self) -> &[(String, String)] {
        &[]
    }
}

#[diagnostic::do_not_recommend]
impl<M: Meter> Register for M {}

impl<M: Meter> Registrable for M {
    fn schema(&self) -> Schema {
        schema_of::<M>(Some(&Arc::default()))
    }

    fn group(&self) -> Group {
        Group::single(self.clone())
    }
}
