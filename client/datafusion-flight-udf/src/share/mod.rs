//! Computes an immutable or stable function about once for each distinct set of arguments.
//!
//! One run of a plan has one [`Sharing`], which its partitions hold, and which goes with the last of
//! them. That has a [`SharedFunction`] for each function and set of constant arguments.
//!
//! | file | job |
//! | --- | --- |
//! | `runs` | tells one run of a plan from the next |
//! | `few` | shrinks a batch of one column to its few values, before all else |
//! | `function` | answers a batch from the table, from calls in flight and from a call of its own |
//! | `keys`, `nested` | turn arguments into keys that are equal only if the arguments are |
//! | `table` | finds a key's result |
//! | `part` | the results of one call, which may still be on their way |
//! | `payoff` | says whether a batch is worth keying |

mod few;
mod function;
mod keys;
mod nested;
mod part;
mod payoff;
mod runs;
mod table;

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use arrow::datatypes::DataType;
use datafusion::execution::memory_pool::{
    MemoryConsumer, MemoryLimit, MemoryPool, MemoryReservation,
};
use datafusion::logical_expr::ColumnarValue;

use crate::call::Function;
use crate::definition::Definition;
use crate::sync::lock;
pub(crate) use few::{FewValues, take_short_text};
use function::SharedFunction;
use keys::Keys;
pub(crate) use runs::Runs;

/// Further combinations of a function and its constants go unshared.
const MOST_FUNCTIONS: usize = 1024;
/// Of a limited pool, sharing takes at most one part in this many.
const PARTS_OF_POOL: usize = 8;
/// DataFusion cannot ask for memory back. So once half of the pool is taken, sharing shrinks to one
/// part in this many, and leaves the rest to the operators that cannot do without.
const PARTS_OF_BUSY_POOL: usize = 100;

pub(crate) struct Sharing {
    functions: Mutex<HashMap<Identity, Arc<SharedFunction>>>,
    max_bytes: usize,
    pool: Arc<dyn MemoryPool>,
    reservation: MemoryReservation,
}

/// What two calls must have in common for equal keys to mean equal results.
#[derive(PartialEq, Eq, Hash)]
struct Identity {
    definition: Arc<Definition>,
    backend: usize,
    /// Each argument's type, and its key if it is a constant.
    arguments: Vec<(DataType, Option<Vec<u8>>)>,
}

impl Sharing {
    fn new(max_bytes: usize, pool: &Arc<dyn MemoryPool>) -> Self {
        Self {
            functions: Mutex::default(),
            max_bytes,
            pool: Arc::clone(pool),
            reservation: MemoryConsumer::new("SharedResults").register(pool),
        }
    }

    /// `None` if calls with these arguments cannot be shared.
    pub fn of(&self, function: &Function, values: &[ColumnarValue]) -> Option<Arc<SharedFunction>> {
        let definition = &function.definition;
        if definition.is_volatile() || values.len() != definition.args.len() {
            return None;
        }
        let arguments = values.iter().zip(&definition.args).map(|(value, field)| {
            let constant = match value {
                ColumnarValue::Array(_) => None,
                ColumnarValue::Scalar(scalar) => {
                    let column = (&scalar.to_array().ok()?, field.data_type());
                    Some(Keys::new([column], 1)?.to_bytes(0))
                }
            };
            Some((value.data_type(), constant))
        });
        let identity = Identity {
            definition: Arc::clone(definition),
            backend: Arc::as_ptr(&function.backend).addr(),
            arguments: arguments.collect::<Option<_>>()?,
        };
        let mut functions = lock(&self.functions);
        if functions.len() == MOST_FUNCTIONS {
            return functions.get(&identity).cloned();
        }
        let new = || Arc::new(SharedFunction::new(Arc::clone(definition)));
        Some(Arc::clone(functions.entry(identity).or_insert_with(new)))
    }

    /// Empties the largest tables until the rest fit, and tells the pool what is held.
    fn fit(&self) {
        let functions = lock(&self.functions);
        let (most, assured) = self.allowance();
        loop {
            let bytes: usize = functions.values().map(|it| it.bytes()).sum();
            if bytes <= assured {
                return self.reservation.resize(bytes);
            }
            if bytes <= most && self.reservation.try_resize(bytes).is_ok() {
                return;
            }
            if let Some(largest) = functions.values().max_by_key(|it| it.bytes()) {
                largest.forget();
            }
        }
    }

    /// The most bytes that may be held now, and how many of them are kept even in a full pool.
    fn allowance(&self) -> (usize, usize) {
        let MemoryLimit::Finite(limit) = self.pool.memory_limit() else {
            return (self.max_bytes, 0);
        };
        let assured = self.max_bytes.min(limit / PARTS_OF_BUSY_POOL);
        match self.pool.reserved().saturating_sub(self.reservation.size()) > limit / 2 {
            true => (assured, assured),
            false => (self.max_bytes.min(limit / PARTS_OF_POOL), assured),
        }
    }
}
