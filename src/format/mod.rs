//! Snapshots and reports as text for people, with values in readable units.

mod amounts;
mod report;
mod snapshots;
