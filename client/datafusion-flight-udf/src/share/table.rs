//! Finds the result of a key.
//!
//! The results lie in [`Part`]s, end to end, and each key has a _position_ among them all. From time
//! to time the finished parts are merged into the first, so that a batch's results are one `take`.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use hashbrown::HashTable;
use hashbrown::hash_table::Entry;

use super::keys::{Keys, WordHasher};
use super::part::{Claim, Part};
use crate::call::Results;
use crate::scope::Turn;

const MISSING: u32 = u32::MAX;

/// The parts, each with the position of its first row.
#[derive(Clone, Default)]
pub(super) struct Parts(Vec<(u32, Arc<Part>)>);

impl Parts {
    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn get(&self, index: usize) -> &Arc<Part> {
        &self.0[index].1
    }

    /// The index of the part that has a position, and the row in it.
    pub fn locate(&self, position: u32) -> (usize, usize) {
        if (position as usize) < self.0[0].1.rows {
            return (0, position as usize);
        }
        let index = self.0.partition_point(|(start, _)| *start <= position) - 1;
        (index, (position - self.0[index].0) as usize)
    }

    /// The positions below this are those of the first part, which is done.
    pub fn merged_rows(&self) -> u32 {
        let first = self.0.first().filter(|(_, it)| it.results().is_some());
        first.map_or(0, |(_, part)| part.rows as u32)
    }

    fn end(&self) -> u32 {
        (self.0.last()).map_or(0, |(start, part)| start + part.rows as u32)
    }

    fn push(&mut self, part: Arc<Part>) {
        self.0.push((self.end(), part));
    }

    fn iter(&self) -> impl Iterator<Item = &Arc<Part>> {
        self.0.iter().map(|(_, part)| part)
    }
}

/// Where a batch's results are, or will be.
pub(super) struct Found {
    /// One for each row.
    pub positions: Vec<u32>,
    pub parts: Parts,
    /// The rows that have no position yet.
    pub missing: Vec<u32>,
    /// Whether all the results are in the first part.
    pub is_merged: bool,
    numbering: u64,
}

/// The keys, in the order in which they came.
#[derive(Default)]
struct Entries {
    words: Vec<u64>,
    tails: Vec<u8>,
    /// It ends with the last entry that has a tail.
    tail_starts: Vec<usize>,
    positions: Vec<u32>,
}

impl Entries {
    #[inline(always)]
    fn has_words(&self, entry: u32, words: &[u64]) -> bool {
        let stored = &self.words[entry as usize * words.len()..][..words.len()];
        std::iter::zip(stored, words).fold(0, |bits, (a, b)| bits | (a ^ b)) == 0
    }

    #[inline(always)]
    fn is_key(&self, entry: u32, keys: &Keys, row: usize) -> bool {
        self.has_words(entry, keys.words(row))
            && (!keys.may_have_tails() || self.has_tail(entry, keys, row))
    }

    fn has_tail(&self, entry: u32, keys: &Keys, row: usize) -> bool {
        let mut at = self.tail_starts.get(entry as usize).copied().unwrap_or(0);
        keys.tail(row).all(|value| {
            at += value.len();
            self.tails.get(at - value.len()..at) == Some(value)
        })
    }

    fn push(&mut self, keys: &Keys, row: usize, position: u32) -> u32 {
        let entry = self.positions.len();
        self.words.extend_from_slice(keys.words(row));
        self.positions.push(position);
        for value in keys.tail(row) {
            self.tail_starts.resize(entry + 1, self.tails.len());
            self.tails.extend_from_slice(value);
        }
        entry as u32
    }
}

#[derive(Default)]
pub(super) struct Table {
    hasher: WordHasher,
    index: HashTable<u32>,
    entries: Entries,
    parts: Parts,
    /// Changes whenever positions change their meaning.
    numbering: u64,
    /// The work that has been done since the last merge, which a merge must not exceed.
    work: AtomicUsize,
}

impl Table {
    pub fn len(&self) -> usize {
        self.index.len()
    }

    pub fn bytes(&self) -> usize {
        let entries = &self.entries;
        self.index.allocation_size()
            + 8 * (entries.words.capacity() + entries.tail_starts.capacity())
            + 4 * entries.positions.capacity()
            + entries.tails.capacity()
            + self.parts.iter().map(|part| part.bytes()).sum::<usize>()
    }

    /// The batches under way keep the parts that they have found.
    pub fn clear(&mut self) {
        *self = Self {
            numbering: self.numbering + 1,
            ..Self::default()
        };
    }

    /// Looks for each key among the parts that serve `waiter`.
    pub fn find(&self, keys: &Keys, waiter: Option<Turn>) -> Found {
        let mut positions = match (keys.width, keys.may_have_tails()) {
            (2, false) => self.short_positions::<2>(keys),
            (3, false) => self.short_positions::<3>(keys),
            (4, false) => self.short_positions::<4>(keys),
            (5, false) => self.short_positions::<5>(keys),
            _ => self.positions(keys),
        };
        let (merged, mut missing) = (self.parts.merged_rows(), Vec::new());
        // Not `all`, whose early exit would keep it from being vectorized.
        let is_merged = positions.iter().fold(true, |all, it| all & (*it < merged));
        if !is_merged {
            let serves = self.serving(waiter);
            for (row, position) in (0..).zip(&mut positions) {
                if *position >= merged && !serves(*position) {
                    missing.push(row);
                }
            }
        }
        let work = positions.len() - missing.len() + self.parts.len();
        self.work.fetch_add(work, Relaxed);
        Found {
            positions,
            parts: self.parts.clone(),
            missing,
            is_merged,
            numbering: self.numbering,
        }
    }

    fn positions(&self, keys: &Keys) -> Vec<u32> {
        let position =
            |row| self.position(keys.words(row), |it| self.entries.is_key(*it, keys, row));
        (0..keys.rows()).map(position).collect()
    }

    /// For keys with no tails. With the width known, the loops over a key's words unroll.
    #[inline(never)]
    fn short_positions<const WIDTH: usize>(&self, keys: &Keys) -> Vec<u32> {
        let position =
            |words: &[u64; WIDTH]| self.position(words, |it| self.entries.has_words(*it, words));
        keys.words.as_chunks().0.iter().map(position).collect()
    }

    #[inline(always)]
    fn position(&self, words: &[u64], is_key: impl Fn(&u32) -> bool) -> u32 {
        let entry = self.index.find(self.hasher.hash(words), is_key);
        entry.map_or(MISSING, |it| self.entries.positions[*it as usize])
    }

    fn serving(&self, waiter: Option<Turn>) -> impl Fn(u32) -> bool + use<> {
        let serves: Vec<_> = self.parts.iter().map(|it| it.serves(waiter)).collect();
        let (parts, all_serve) = (self.parts.clone(), serves.iter().all(|it| *it));
        move |position| position != MISSING && (all_serve || serves[parts.locate(position).0])
    }

    /// Gives each missing row a position. The keys that no other batch has taken in the meantime
    /// make a new part, which the caller must settle.
    pub fn claim(
        &mut self,
        keys: &Keys,
        found: &mut Found,
        waiter: Option<Turn>,
        read_ahead: Option<Turn>,
    ) -> Option<Claim> {
        if self.parts.end() > MISSING / 2 {
            self.clear();
        }
        if found.numbering != self.numbering {
            *found = self.find(keys, waiter);
        }
        let (start, serves) = (self.parts.end(), self.serving(waiter));
        let (hasher, width, mut rows) = (self.hasher, keys.width, Vec::new());
        for row in std::mem::take(&mut found.missing) {
            let (at, next) = (row as usize, start + rows.len() as u32);
            let (words, entries) = (keys.words(at), &self.entries);
            let position = match self.index.entry(
                hasher.hash(words),
                |entry| entries.is_key(*entry, keys, at),
                |entry| hasher.hash(&entries.words[*entry as usize * width..][..width]),
            ) {
                Entry::Occupied(entry) => {
                    let position = &mut self.entries.positions[*entry.get() as usize];
                    if *position == MISSING || (*position < start && !serves(*position)) {
                        *position = next;
                    }
                    *position
                }
                Entry::Vacant(entry) => {
                    entry.insert(self.entries.push(keys, at, next));
                    next
                }
            };
            found.positions[at] = position;
            if position == next {
                rows.push(row);
            }
        }
        let claim = (!rows.is_empty()).then(|| {
            let part = Part::pending(rows.len(), read_ahead);
            self.parts.push(Arc::clone(&part));
            Claim { part, rows }
        });
        found.parts = self.parts.clone();
        claim
    }

    pub fn is_worth_merging(&self) -> bool {
        let later = || self.parts.iter().skip(1);
        later().any(|it| it.results().is_some()) && self.work.load(Relaxed) > self.bytes() / 16
    }

    /// Joins the finished parts into the first, and drops those that failed.
    pub fn merge(&mut self) {
        *self.work.get_mut() = 0;
        // Parts settle while this runs, so each is asked once.
        let is_pending: Vec<_> = self.parts.iter().map(|it| it.is_pending()).collect();
        let settled = self.parts.iter().zip(&is_pending).filter(|(_, it)| !**it);
        let done: Vec<_> = settled.filter_map(|(part, _)| part.results()).collect();
        let Ok(merged) = Results::join(&done) else {
            return;
        };
        let (mut parts, mut merged_rows) = (Parts::default(), 0);
        parts.push(Part::done(merged));
        let new_start = |(part, is_pending): (&Arc<Part>, bool)| {
            let rows = part.rows as u32;
            if is_pending {
                parts.push(Arc::clone(part));
                return Some(parts.end() - rows);
            }
            part.results()?;
            merged_rows += rows;
            Some(merged_rows - rows)
        };
        let starts: Vec<_> = self.parts.iter().zip(is_pending).map(new_start).collect();
        for position in &mut self.entries.positions {
            if *position != MISSING {
                let (part, row) = self.parts.locate(*position);
                *position = starts[part].map_or(MISSING, |start| start + row as u32);
            }
        }
        self.parts = parts;
        self.numbering += 1;
    }
}
