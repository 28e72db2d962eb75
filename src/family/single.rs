//! An instrument without labels, as a metric.

use super::erased::AnyMeter;
use super::group::{DEFAULT_LIMIT, Group, Register, Registrable};
use super::meter::{Meter, Schema, Traits, schema_of};
use super::series::{Address, Node, SeriesList};
use crate::notices::Notices;
use crate::reader::{Key, Moment, Reader, Role};
use std::sync::Arc;

#[diagnostic::do_not_recommend]
impl<M: Meter> Register for M {}

impl<M: Meter> Registrable for M {
    fn schema(&self) -> Schema {
        schema_of::<M>(Some(&Arc::default()))
    }

    fn group(&self) -> Arc<dyn Group> {
        Single::group(Traits::of::<M>(), self.another())
    }
}

struct Single {
    traits: Traits,
    list: SeriesList,
}

impl Single {
    fn group(traits: Traits, meter: AnyMeter) -> Arc<dyn Group> {
        let node = Node::new(Address::default(), Key::default(), meter);
        Arc::new(Self { traits, list: Arc::new([(node, Role::Live)]) })
    }

    fn node(&self) -> &Node {
        &self.list[0].0
    }
}

impl Group for Single {
    fn traits(&self) -> Traits {
        self.traits
    }

    fn began(&self) -> Moment {
        self.node().core().began()
    }

    fn list(&self) -> SeriesList {
        Arc::clone(&self.list)
    }

    fn subscribe(&self, readers: &[Arc<Reader>]) {
        self.node().core().keep_total(false);
        for reader in readers.iter().filter(|_| !self.traits.is_gauge) {
            reader.subscribe(self.node().member(Role::Live));
        }
    }

    fn unsubscribe(&self, reader: &Reader) {
        self.node().core().close(reader);
    }

    fn leave(&self, reader: &Reader) {
        reader.leave(&mut [self.node().member(Role::Live)].into_iter(), DEFAULT_LIMIT);
    }

    fn taking_time_unit(&self, nanos: u64) -> Option<Vec<usize>> {
        self.node().taking_time_unit(nanos).map(|address| vec![address])
    }

    fn set_time_unit(&self, nanos: u64) {
        self.node().core().source().set_time_unit(nanos);
    }

    fn notices(&self) -> Notices {
        self.node().core().notices()
    }
}
