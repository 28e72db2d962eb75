//! An instrument without labels, as a metric.

use super::group::{Collection, DEFAULT_LIMIT, Group, Register, Registrable};
use super::meter::{Meter, Schema, schema_of};
use super::pass::{Owner, Pass};
use super::series::{Address, Node, SeriesList};
use crate::ledger::Source;
use crate::notices::Notices;
use crate::reader::{Accounts, Key, Reader, Role};
use std::sync::Arc;

#[diagnostic::do_not_recommend]
impl<M: Meter> Register for M {}

impl<M: Meter> Registrable for M {
    fn schema(&self) -> Schema {
        schema_of::<M>(Some(Vec::new()))
    }

    fn group(&self) -> Arc<dyn Group> {
        Arc::new(Single(Arc::new([(
            Node::new(Address::default(), Key::default(), self.clone()),
            Role::Live,
        )])))
    }
}

struct Single<M>(SeriesList<M>);

impl<M> Single<M> {
    fn node(&self) -> &Node<M> {
        &self.0[0].0
    }
}

impl<M> Owner<M> for Single<M> {
    fn list(&self) -> SeriesList<M> {
        Arc::clone(&self.0)
    }
}

impl<M: Meter> Group for Single<M> {
    fn subscribe(&self, readers: &[Arc<Reader>]) {
        self.node().meter.core().keep_total(false);
        for reader in readers.iter().filter(|_| !M::TYPE.is_gauge()) {
            reader.subscribe(self.node().member(Role::Live));
        }
    }

    fn unsubscribe(&self, reader: &Reader) {
        self.node().meter.core().close(reader);
    }

    fn leave(&self, reader: &Reader) {
        reader.leave(&mut [self.node().member(Role::Live)].into_iter(), DEFAULT_LIMIT);
    }

    fn taking_time_unit(&self, nanos: u64) -> Option<Vec<usize>> {
        self.node().taking_time_unit(nanos).map(|address| vec![address])
    }

    fn set_time_unit(&self, nanos: u64) {
        self.node().meter.core().source().set_time_unit(nanos);
    }

    fn notices(&self) -> Notices {
        self.node().meter.core().notices()
    }

    fn collection(&self) -> Box<dyn Collection + '_> {
        Pass::boxed(self)
    }
}
