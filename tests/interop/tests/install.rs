//! A process has one global recorder for each version of the facade, so this suite has one test.

use shardmeter::export::metrics::MetricsRecorder;
use shardmeter::{Error, Registry, WarningKind};

#[test]
fn installing_for_one_version_warns_that_the_other_is_dropped() {
    let (sender, errors) = std::sync::mpsc::channel();
    let install = || {
        let sender = sender.clone();
        let recorder = MetricsRecorder::new(&Registry::new());
        recorder.on_error(move |error| sender.send(error).unwrap()).install()
    };
    install().unwrap();
    install().unwrap_err();
    let errors: Vec<_> = errors.try_iter().collect();
    assert!(matches!(errors[..], [Error::Warning { kind: WarningKind::OlderFacade, .. }]));
    assert!(errors[0].to_string().contains("install_with_0_24"));
}
