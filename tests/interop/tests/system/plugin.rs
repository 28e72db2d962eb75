use shardmeter::*;
use shardmeter_interop::plugin::{ROUNDS, Shared, shardmeter_interop_work};

#[test]
fn a_plugin_and_its_host_lose_nothing_of_each_others() {
    let path = std::env::current_exe().unwrap().with_file_name("libshardmeter_interop.so");
    // SAFETY: the library is this package's own, from the same build.
    let plugin = Box::leak(Box::new(unsafe { libloading::Library::new(path) }.unwrap()));
    // SAFETY: the symbol is the function that is imported above, so it has this type.
    let theirs = *unsafe { plugin.get::<fn(&Shared)>(b"shardmeter_interop_work") }.unwrap();
    let ours: fn(&Shared) = shardmeter_interop_work;
    assert_ne!(theirs as usize, ours as usize);

    let (jobs, sizes, busy) = Default::default();
    let shared = Shared { jobs, sizes, busy, labelled: Family::new(["k"], Counter::new) };
    drop(shared.labelled.get(["a"]));
    let workers = [ours, theirs, ours, theirs];
    shardmeter_interop::common::race(4, |id| workers[id](&shared), std::thread::yield_now);
    let counts = [shared.jobs.collect(), shared.sizes.collect().count(), shared.busy.get() as u64];
    assert_eq!((counts, shared.labelled.get(["a"]).collect()), ([4 * ROUNDS; 3], 4 * ROUNDS));
}
