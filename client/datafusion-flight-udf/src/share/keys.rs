//! A batch's arguments as keys, which are equal only if the arguments are, bit for bit.
//!
//! A key is a fixed number of 64-bit words: first a bit for each NULL, and then each column's value.
//! A value of more than 12 bytes of text, binary or nested data has only its length and its hash
//! there, and its bytes are the key's _tail_.

use std::hash::BuildHasher;
use std::sync::{Arc, LazyLock};

use arrow::array::{Array, ArrayRef, AsArray, BinaryViewArray, BooleanArray};
use arrow::compute::{cast, take};
use arrow::datatypes::DataType;
use hashbrown::DefaultHashBuilder;

use super::nested;
use crate::columns::decode_dictionary;

/// The longest value that an Arrow view holds in itself.
const INLINE_BYTES: u32 = 12;

/// Random, so that no table's values can be chosen to collide.
static SEEDS: LazyLock<(DefaultHashBuilder, [u64; 2])> = LazyLock::new(|| {
    let hasher = DefaultHashBuilder::default();
    let seeds = [0, 1].map(|it| hasher.hash_one(it));
    (hasher, seeds)
});

pub(super) struct Keys {
    /// The words in each key.
    pub width: usize,
    /// Row after row.
    pub words: Vec<u64>,
    /// The columns that may have values for the tails.
    long: Vec<BinaryViewArray>,
}

impl Keys {
    /// Takes each column with its declared type. `None` if one of them cannot be keyed.
    pub fn new<'a>(
        columns: impl IntoIterator<Item = (&'a ArrayRef, &'a DataType)>,
        rows: usize,
    ) -> Option<Self> {
        let flat = |(column, declared)| flatten(column, declared).filter(|it| it.len() == rows);
        let columns: Vec<_> = columns.into_iter().map(flat).collect::<Option<_>>()?;
        let mut at = columns.len() / 64 + 1;
        let width = at + columns.iter().map(words_of).sum::<usize>();
        let mut keys = Self {
            width,
            words: vec![0; rows * width],
            long: Vec::new(),
        };
        for (index, column) in columns.iter().enumerate() {
            keys.write(column, at)?;
            let end = at + words_of(column);
            if let Some(nulls) = column.nulls().filter(|it| it.null_count() > 0) {
                for row in (!nulls.inner()).set_indices() {
                    let key = &mut keys.words[row * width..];
                    key[index / 64] |= 1 << (index % 64);
                    key[at..end].fill(0);
                }
            }
            at = end;
        }
        Some(keys)
    }

    pub fn rows(&self) -> usize {
        self.words.len() / self.width
    }

    pub fn words(&self, row: usize) -> &[u64] {
        &self.words[row * self.width..][..self.width]
    }

    pub fn may_have_tails(&self) -> bool {
        !self.long.is_empty()
    }

    /// The row's long values. Its words hold their lengths, so they can be joined with no mark between.
    pub fn tail(&self, row: usize) -> impl Iterator<Item = &[u8]> {
        let is_long = move |it: &&BinaryViewArray| it.is_valid(row) && is_long(it.views()[row]);
        self.long
            .iter()
            .filter(is_long)
            .map(move |it| it.value(row))
    }

    pub fn to_bytes(&self, row: usize) -> Vec<u8> {
        let words = self.words(row).iter().flat_map(|word| word.to_le_bytes());
        words.chain(self.tail(row).flatten().copied()).collect()
    }

    /// Puts a flat column's values into each key, from the word `at`.
    fn write(&mut self, column: &ArrayRef, at: usize) -> Option<()> {
        let keys = self.words.chunks_exact_mut(self.width);
        let keys = keys.map(|key| &mut key[at..]);
        if let Some(column) = column.as_binary_view_opt() {
            let (hasher, mut has_long) = (&SEEDS.0, false);
            for (row, (key, &view)) in keys.zip(column.views()).enumerate() {
                (key[0], key[1]) = match is_long(view) {
                    true => {
                        has_long = true;
                        (view as u64, hasher.hash_one(column.value(row)))
                    }
                    false => (view as u64, (view >> 64) as u64),
                };
            }
            if has_long {
                self.long.push(column.clone());
            }
        } else if let Some(column) = column.as_boolean_opt() {
            keys.zip(column.values())
                .for_each(|(key, bit)| key[0] = bit.into());
        } else {
            let (data, width) = (column.to_data(), column.data_type().primitive_width()?);
            let bytes = &data.buffers().first()?[data.offset() * width..];
            match width {
                1 => write_values::<1>(keys, bytes),
                2 => write_values::<2>(keys, bytes),
                4 => write_values::<4>(keys, bytes),
                8 => write_values::<8>(keys, bytes),
                16 => write_values::<16>(keys, bytes),
                32 => write_values::<32>(keys, bytes),
                _ => return None,
            }
        }
        Some(())
    }
}

fn is_long(view: u128) -> bool {
    view as u32 > INLINE_BYTES
}

fn words_of(flat: &ArrayRef) -> usize {
    match flat.data_type() {
        DataType::BinaryView => 2,
        other => other.primitive_width().unwrap_or(1).div_ceil(8),
    }
}

fn write_values<'a, const WIDTH: usize>(keys: impl Iterator<Item = &'a mut [u64]>, bytes: &[u8]) {
    for (key, value) in keys.zip(bytes.as_chunks::<WIDTH>().0) {
        for (at, piece) in value.chunks(8).enumerate() {
            let mut word = [0; 8];
            word[..piece.len()].copy_from_slice(piece);
            key[at] = u64::from_le_bytes(word);
        }
    }
}

/// The column as booleans, fixed-width values or binary views.
fn flatten(column: &ArrayRef, declared: &DataType) -> Option<ArrayRef> {
    Some(match column.data_type() {
        DataType::Null => Arc::new(BooleanArray::new_null(column.len())),
        DataType::Dictionary(..) => {
            let (values, places) = decode_dictionary(column).ok()?;
            take(&flatten(&values, declared)?, &places, None).ok()?
        }
        DataType::RunEndEncoded(_, values) => {
            flatten(&cast(column, values.data_type()).ok()?, declared)?
        }
        flat if flat.is_primitive() || *flat == DataType::Boolean => Arc::clone(column),
        _ => Arc::new(nested::as_bytes(column).or_else(|| nested::encode(column, declared))?),
    })
}

/// Hashes a key's words. It multiplies them in pairs, which is several times as fast as a hasher
/// for bytes.
#[derive(Clone, Copy)]
pub(super) struct WordHasher([u64; 2]);

impl Default for WordHasher {
    fn default() -> Self {
        Self(SEEDS.1)
    }
}

impl WordHasher {
    #[inline(always)]
    pub fn hash(self, words: &[u64]) -> u64 {
        let Self([first, second]) = self;
        let mix = |a: u64, b: u64| {
            let product = u128::from(a) * u128::from(b);
            product as u64 ^ (product >> 64) as u64
        };
        let (pairs, rest) = words.as_chunks::<2>();
        let hash = (pairs.iter()).fold(first, |hash, [a, b]| mix(hash ^ a, second ^ b));
        // One round leaves patterns in a run of integers.
        mix(hash ^ rest.first().unwrap_or(&0), 0x9e37_79b9_7f4a_7c15)
    }
}
