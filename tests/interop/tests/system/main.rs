//! What can happen to a process: its clock is set back, it forks, or it loads a plugin.

#![cfg(target_os = "linux")]

mod clock;
mod fork;
mod plugin;
