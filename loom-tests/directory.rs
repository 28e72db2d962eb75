//! Searching a directory while it is edited.

use crate::family::cache::Mark;
use crate::family::directory::{Directory, Editor, Hashed, SearchResult};
use crate::sync::{UnsafeCell, model, spawn, wait_for_other_threads};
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
    fn release_if_free(self: &Arc<Self>, editor: &mut Editor<Self>) -> bool {
        editor.reclaim();
        let free = self.mark.is_unreachable();
        if free {
            // SAFETY: as above.
            self.alive.with_mut(|alive| unsafe { *alive = false });
        }
        free
    }
}

impl Hashed for Entry {
    /// All entries collide.
    fn hash(&self) -> u32 {
        self.touch();
        0
    }

    fn mark(&self) -> &Mark {
        &self.mark
    }
}

fn find(directory: &Directory<Entry>, id: u64) -> SearchResult<'_, Entry> {
    directory.find(0, None, |entry| entry.id == id)
}

fn is_there(directory: &Directory<Entry>, id: u64) -> bool {
    match find(directory, id) {
        SearchResult::Pinned(entry) | SearchResult::Briefly(entry) => {
            entry.touch();
            true
        }
        SearchResult::Absent | SearchResult::Closed => false,
        SearchResult::Unknown => panic!("the thread has free slots"),
    }
}

fn with_one_entry() -> (Arc<Directory<Entry>>, Editor<Entry>, Arc<Entry>) {
    let ((directory, mut editor), entry) = (Directory::new(), Entry::new(1));
    editor.insert(entry.clone());
    (Arc::new(directory), editor, entry)
}

#[test]
fn search_races_an_insertion() {
    model(3, || {
        let (directory, mut editor) = Directory::new();
        let searcher = spawn(move || {
            let counted = directory.len() == 1;
            assert!(is_there(&directory, 1) || !counted);
        });
        editor.insert(Entry::new(1));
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
        editor.remove(&entry, || 0);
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
        editor.remove(&entry, || 0);
        let user = spawn(move || pin.touch());
        let reclaimer = spawn(move || entry.release_if_free(&mut editor));
        assert!(!is_there(directory, 2));
        user.join().unwrap();
        reclaimer.join().unwrap();
    });
}

fn remember(directory: &Directory<Entry>) {
    drop(directory.find(0, Some(0), |entry| entry.id == 1));
}

#[test]
fn cached_entry_is_used_and_evicted_during_its_removal() {
    model(3, || {
        let (directory, mut editor, entry) = with_one_entry();
        let searcher = spawn(move || {
            remember(&directory);
            directory.recall(0, |entry| entry.id == 1).inspect(|entry| entry.touch());
            directory.forget_closed();
        });
        editor.remove(&entry, || 0);
        entry.release_if_free(&mut editor);
        searcher.join().unwrap();
    });
}

#[test]
fn cached_entry_is_pinned_during_its_removal_and_freed_after_it() {
    model(3, || {
        let (directory, mut editor, entry) = with_one_entry();
        remember(&directory);
        let pin = directory.recall(0, |entry| entry.id == 1).expect("it is cached");
        let remover = spawn(move || {
            editor.remove(&entry, || 0);
            (entry.release_if_free(&mut editor), editor, entry)
        });
        pin.touch();
        drop(pin);
        let (released, mut editor, entry) = remover.join().unwrap();
        assert!(directory.recall(0, |_| true).is_none(), "a removed entry is found");
        directory.forget_closed();
        assert!(released || entry.release_if_free(&mut editor), "it is never freed");
    });
}

#[test]
fn entry_enters_a_cache_during_its_removal() {
    model(3, || {
        let (directory, mut editor, entry) = with_one_entry();
        let remover = spawn(move || {
            editor.remove(&entry, || 0);
            entry.release_if_free(&mut editor);
            editor
        });
        remember(&directory);
        let _editor = remover.join().unwrap();
        directory.recall(0, |entry| (entry.touch(), true).1);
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
        directory.recall(0, |entry| entry.id == 1).expect("it is cached").touch();
        editor.remove(&entry, || 0);
        directory.forget_closed();
        *passed.lock().unwrap() = Some(editor);
        reclaimer.join().unwrap();
    });
}

#[test]
fn thread_that_goes_on_evicts_what_was_removed() {
    model(3, || {
        let (directory, mut editor, entry) = with_one_entry();
        remember(&directory);
        let remover = spawn(move || (editor.remove(&entry, || 0), editor, entry));
        directory.forget_closed();
        let ((), mut editor, entry) = remover.join().unwrap();
        directory.forget_closed();
        assert!(entry.release_if_free(&mut editor), "it is never freed");
    });
}

#[test]
fn editor_evicts_for_a_thread_that_has_ended() {
    model(3, || {
        let (directory, mut editor, entry) = with_one_entry();
        let searcher = spawn(move || remember(&directory));
        editor.remove(&entry, || 0);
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
        editor.remove(&entry, || 0);
        let second = spawn(move || {
            assert!(!is_there(&directory, 1));
            assert!(directory.recall(0, |entry| (entry.touch(), true).1).is_none());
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
        editor.remove(&second, || 0);
        let released = second.release_if_free(&mut editor);
        searcher.join().unwrap();
        assert!(released || second.release_if_free(&mut editor), "it is never freed");
    });
}
