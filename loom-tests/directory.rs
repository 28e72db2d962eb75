//! Searching a directory while it is edited.

use crate::family::lookup::{self, Address, Directory, Mark, Pinned, SearchResult, Unlinked};
use crate::sync::{UnsafeCell, model, spawn, wait_for_other_threads};
use std::ptr::NonNull;
use std::sync::Arc;

/// Its cell is written when it is made and when it is released, and read by every search that
/// meets it. Loom fails the model unless each read is ordered between the two.
struct Entry {
    id: u64,
    alive: UnsafeCell<bool>,
    mark: Mark,
}

// SAFETY: loom checks every access to the cell.
unsafe impl Sync for Entry {}

impl Entry {
    fn new(id: u64) -> Arc<Self> {
        Arc::new(Self { id, alive: UnsafeCell::new(true), mark: Mark::new() })
    }

    fn touch(&self) {
        // SAFETY: as above.
        assert!(self.alive.with(|alive| unsafe { *alive }), "used after its release");
    }

    /// Stands for the drop, once the editor says that nothing can reach the entry.
    fn release_if_free(self: &Arc<Self>, editor: &mut Editor) -> bool {
        editor.reclaim();
        let free = self.mark.is_unreachable();
        if free {
            // SAFETY: as above.
            self.alive.with_mut(|alive| unsafe { *alive = false });
        }
        free
    }
}

// SAFETY: the owner is an `Arc`.
unsafe impl lookup::Entry for Entry {
    type Owner = Arc<Self>;

    fn as_raw(owner: &Arc<Self>) -> NonNull<Self> {
        NonNull::new(Arc::as_ptr(owner).cast_mut()).unwrap()
    }

    unsafe fn from_raw(entry: NonNull<Self>) -> Arc<Self> {
        // SAFETY: it came from `into_raw`.
        unsafe { Arc::from_raw(entry.as_ptr()) }
    }

    /// All entries collide.
    fn address(&self) -> Address {
        self.touch();
        Address::default()
    }

    fn mark(&self) -> &Mark {
        &self.mark
    }
}

/// Both parts of the writing side.
struct Editor(lookup::Editor<Entry>, Unlinked<Entry>);

impl Editor {
    fn new() -> (Directory<Entry>, Self) {
        let (directory, editor, unlinked) = lookup::Editor::new();
        (directory, Self(editor, unlinked))
    }

    fn insert(&mut self, entry: Arc<Entry>) {
        self.0.insert(entry);
    }

    fn remove(&mut self, entry: &Entry) {
        assert!(self.1.remove(&mut self.0, entry));
    }

    /// Also has the calling thread evict what it has been asked to.
    fn reclaim(&mut self) {
        self.1.reclaim();
    }
}

fn search(directory: &Directory<Entry>, id: u64, may_cache: bool) -> SearchResult<'_, Entry> {
    directory.search(Address::default(), may_cache, |entry| {
        entry.touch();
        entry.id == id
    })
}

fn find(directory: &Directory<Entry>, id: u64) -> SearchResult<'_, Entry> {
    search(directory, id, false)
}

/// What the calling thread's cache has.
fn recall(directory: &Directory<Entry>) -> Option<Pinned<'_, Entry>> {
    directory.recall(0, |entry| {
        entry.touch();
        true
    })
}

/// Evicts what the calling thread has been asked to, as any of its searches does.
fn forget_closed(directory: &Directory<Entry>) {
    assert!(directory.recall(u16::MAX, |_| false).is_none());
}

fn is_there(directory: &Directory<Entry>, id: u64) -> bool {
    match find(directory, id) {
        SearchResult::Pinned(entry) | SearchResult::Briefly(entry) => {
            entry.touch();
            true
        }
        SearchResult::NotFound | SearchResult::Closed => false,
        SearchResult::Unknown => panic!("the thread has free slots"),
    }
}

fn with_one_entry() -> (Arc<Directory<Entry>>, Editor, Arc<Entry>) {
    let ((directory, mut editor), entry) = (Editor::new(), Entry::new(1));
    editor.insert(entry.clone());
    (Arc::new(directory), editor, entry)
}

#[test]
fn search_races_an_insertion() {
    model(3, || {
        let (directory, mut editor) = Editor::new();
        let searcher = spawn(move || {
            let counted = directory.counts().len() == 1;
            assert!(is_there(&directory, 1) || !counted);
        });
        editor.insert(Entry::new(1));
        searcher.join().unwrap();
    });
}

#[test]
fn search_that_misses_an_entry_then_sees_its_removal_counted() {
    model(3, || {
        let (directory, mut editor, entry) = with_one_entry();
        let searcher = spawn(move || {
            let before = directory.counts();
            let is_absent = matches!(find(&directory, 1), SearchResult::NotFound);
            assert!(!(is_absent && before.len() == 1 && directory.counts() == before));
        });
        editor.remove(&entry);
        searcher.join().unwrap();
    });
}

#[test]
fn search_races_a_rebuild() {
    model(3, || {
        let (directory, mut editor, _) = with_one_entry();
        let searcher = spawn(move || assert!(is_there(&directory, 1)));
        editor.insert(Entry::new(2));
        searcher.join().unwrap();
    });
}

#[test]
fn search_races_a_removal() {
    model(4, || {
        let (directory, mut editor, entry) = with_one_entry();
        let searcher = spawn(move || is_there(&directory, 1));
        editor.remove(&entry);
        let released = entry.release_if_free(&mut editor);
        searcher.join().unwrap();
        assert!(released || entry.release_if_free(&mut editor), "it is never freed");
    });
}

#[test]
fn pin_is_dropped_on_another_thread_and_its_slot_reused() {
    model(3, || {
        let (directory, mut editor, entry) = with_one_entry();
        let directory: &'static Directory<Entry> = Box::leak(Box::new(directory));
        let SearchResult::Pinned(pin) = find(directory, 1) else { panic!("it is there") };
        editor.remove(&entry);
        let user = spawn(move || pin.touch());
        let reclaimer = spawn(move || entry.release_if_free(&mut editor));
        assert!(!is_there(directory, 2));
        user.join().unwrap();
        reclaimer.join().unwrap();
    });
}

fn remember(directory: &Directory<Entry>) {
    drop(search(directory, 1, true));
}

#[test]
fn cached_entry_is_used_and_evicted_during_its_removal() {
    model(3, || {
        let (directory, mut editor, entry) = with_one_entry();
        let searcher = spawn(move || {
            remember(&directory);
            recall(&directory).inspect(|entry| entry.touch());
            forget_closed(&directory);
        });
        editor.remove(&entry);
        entry.release_if_free(&mut editor);
        searcher.join().unwrap();
    });
}

#[test]
fn cached_entry_is_pinned_during_its_removal_and_freed_after_it() {
    model(3, || {
        let (directory, mut editor, entry) = with_one_entry();
        remember(&directory);
        let pin = recall(&directory).expect("it is cached");
        let remover = spawn(move || {
            editor.remove(&entry);
            (entry.release_if_free(&mut editor), editor, entry)
        });
        pin.touch();
        drop(pin);
        let (released, mut editor, entry) = remover.join().unwrap();
        assert!(recall(&directory).is_none(), "a removed entry is found");
        forget_closed(&directory);
        assert!(released || entry.release_if_free(&mut editor), "it is never freed");
    });
}

#[test]
fn entry_enters_a_cache_during_its_removal() {
    model(3, || {
        let (directory, mut editor, entry) = with_one_entry();
        let remover = spawn(move || {
            editor.remove(&entry);
            entry.release_if_free(&mut editor);
            editor
        });
        remember(&directory);
        let _editor = remover.join().unwrap();
        recall(&directory);
    });
}

#[test]
fn eviction_publishes_the_uses_before_it() {
    model(2, || {
        let (directory, mut editor, entry) = with_one_entry();
        remember(&directory);
        // Loom does not see this lock, so only the eviction orders the use before the release.
        let passed = Arc::new(std::sync::Mutex::new(None));
        let (taken, removed) = (Arc::clone(&passed), Arc::clone(&entry));
        let reclaimer = spawn(move || {
            let mut editor = taken.lock().unwrap().take()?;
            removed.release_if_free(&mut editor);
            Some(editor)
        });
        recall(&directory).expect("it is cached").touch();
        editor.remove(&entry);
        editor.1.evict([&*entry].into_iter());
        *passed.lock().unwrap() = Some(editor);
        reclaimer.join().unwrap();
    });
}

#[test]
fn thread_that_goes_on_evicts_what_was_removed() {
    model(3, || {
        let (directory, mut editor, entry) = with_one_entry();
        remember(&directory);
        let removed = Arc::clone(&entry);
        let remover = spawn(move || {
            editor.remove(&entry);
            editor.reclaim();
            editor
        });
        forget_closed(&directory);
        let _editor = remover.join().unwrap();
        forget_closed(&directory);
        assert!(!removed.mark.is_cached(), "it is never evicted");
    });
}

#[test]
fn editor_evicts_for_a_thread_that_has_ended() {
    model(3, || {
        let (directory, mut editor, entry) = with_one_entry();
        let searcher = spawn(move || remember(&directory));
        editor.remove(&entry);
        // Joining the searcher would order its writes before the editor's.
        wait_for_other_threads();
        editor.reclaim();
        searcher.join().unwrap();
        wait_for_other_threads();
        assert!(entry.release_if_free(&mut editor), "it is never freed");
    });
}

#[test]
fn new_thread_takes_a_row_as_the_editor_evicts_from_it() {
    model(3, || {
        let (directory, mut editor, entry) = with_one_entry();
        let first = Arc::clone(&directory);
        spawn(move || remember(&first)).join().unwrap();
        wait_for_other_threads();
        editor.remove(&entry);
        let second = spawn(move || {
            assert!(!is_there(&directory, 1));
            assert!(recall(&directory).is_none());
        });
        let released = entry.release_if_free(&mut editor);
        second.join().unwrap();
        wait_for_other_threads();
        assert!(released || entry.release_if_free(&mut editor), "it is never freed");
    });
}

#[test]
fn row_grows_for_a_second_pin_during_a_removal() {
    model(3, || {
        let (directory, mut editor, _) = with_one_entry();
        let second = Entry::new(2);
        editor.insert(second.clone());
        let searcher = spawn(move || {
            let _first = find(&directory, 1);
            is_there(&directory, 2);
        });
        editor.remove(&second);
        let released = second.release_if_free(&mut editor);
        searcher.join().unwrap();
        assert!(released || second.release_if_free(&mut editor), "it is never freed");
    });
}
