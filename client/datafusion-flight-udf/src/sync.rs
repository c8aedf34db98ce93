use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use parking_lot::{RwLock, RwLockWriteGuard};

/// Every mutex here guards state that is whole between statements, so poison is of no concern.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Takes a session's write lock without queueing for it for long. A waiting writer holds up new
/// readers, and DataFusion's EXECUTE takes the read lock twice over, so the two would deadlock.
pub(crate) fn write_session<T>(state: &RwLock<T>) -> RwLockWriteGuard<'_, T> {
    const TURN: Duration = Duration::from_millis(5);
    loop {
        if let Some(guard) = state.try_write_for(TURN) {
            return guard;
        }
        std::thread::sleep(TURN);
    }
}
