//! An instrument without labels, as a metric.

use super::erased::AnyMeter;
use super::group::{DEFAULT_LIMIT, Group, Register, Registrable};
use super::meter::{Meter, Schema, Traits, schema_of};
use super::roster::SeriesList;
use super::series::Node;
use crate::notices::Notices;
use crate::reader::{Core, Key, MetricReader, Moment, Role};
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
    node: Arc<Node>,
}

impl Single {
    fn group(traits: Traits, meter: AnyMeter) -> Arc<dyn Group> {
        Arc::new(Self { traits, node: Node::new(0, Key::default(), meter) })
    }
}

impl Group for Single {
    fn traits(&self) -> Traits {
        self.traits
    }

    fn notices(&self) -> Notices {
        self.node.core().map(Core::notices).unwrap_or_default()
    }

    fn began(&self) -> Moment {
        self.node.state().began()
    }

    fn subscribe(&self, readers: &[Arc<MetricReader>]) {
        if let Some(member) = self.node.member(Role::Live) {
            member.core.keep_total(false);
            for reader in readers {
                reader.subscribe(member);
            }
        }
    }

    fn unsubscribe(&self, reader: &MetricReader) {
        if let Some(core) = self.node.core() {
            core.close(reader);
        }
    }

    fn leave(&self, reader: &MetricReader) {
        reader.leave(&mut self.node.member(Role::Live).into_iter(), DEFAULT_LIMIT);
    }

    fn taking_time_unit(&self, nanos: u64) -> Option<Vec<usize>> {
        self.node.taking_time_unit(nanos).map(|address| vec![address])
    }

    fn set_time_unit(&self, nanos: u64) {
        self.node.set_time_unit(nanos);
    }

    fn list(&self) -> SeriesList {
        SeriesList { last: Some((Arc::clone(&self.node), Role::Live)), ..SeriesList::default() }
    }
}
