use std::sync::{Mutex, MutexGuard, PoisonError};

/// Every mutex here guards state that is whole between statements, so poison is of no concern.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
