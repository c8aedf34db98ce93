//! Seeded mutations of replies. Nothing here catches a panic, so the checks alone must prevent one.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

use arrow::array::*;
use arrow::compute::cast;
use arrow::datatypes::{Field, Int32Type, UnionFields};
use arrow_flight::{FlightDescriptor, FlightInfo};
use datafusion::logical_expr::Volatility;

use super::*;
use crate::ipc::{Encoder, frame_schema};

const ROWS: usize = 3;
const MAX_ALLOCATION: usize = 16 << 20;

thread_local! {
    static LARGEST_ALLOCATION: Cell<usize> = const { Cell::new(0) };
}

struct Watchful;

// SAFETY: every call goes to the system's allocator unchanged.
unsafe impl GlobalAlloc for Watchful {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        LARGEST_ALLOCATION.set(LARGEST_ALLOCATION.get().max(layout.size()));
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Watchful = Watchful;

fn columns() -> Vec<ArrayRef> {
    let ints: ArrayRef = Arc::new(Int32Array::from(vec![Some(1), None, Some(3)]));
    let texts: ArrayRef = Arc::new(StringArray::from(vec![
        Some("more than twelve bytes"),
        None,
        Some("é"),
    ]));
    let lists = [Some(vec![Some(1), None]), None, Some(vec![])];
    let lists: ArrayRef = Arc::new(ListArray::from_iter_primitive::<Int32Type, _, _>(lists));
    let fields = vec![
        Field::new("n", DataType::Int32, true),
        Field::new("s", DataType::Utf8, true),
    ];
    let members = vec![ints.clone(), texts.clone()];
    let union = |offsets| {
        let fields = UnionFields::try_new([2, 7], fields.clone()).unwrap();
        Arc::new(
            UnionArray::try_new(fields, vec![2, 7, 2].into(), offsets, members.clone()).unwrap(),
        ) as ArrayRef
    };
    let casts = [
        (&ints, "Boolean"),
        (&ints, "Decimal256(50, 2)"),
        (&ints, "Time32(s)"),
        (&ints, "FixedSizeList(1 x Int32)"),
        (&texts, "Utf8View"),
        (&texts, "LargeBinary"),
        (&texts, "Dictionary(Int16, Utf8)"),
        (&lists, "LargeList(Float64)"),
    ];
    let mut columns =
        Vec::from(casts.map(|(array, to)| cast(array, &to.parse().unwrap()).unwrap()));
    columns.extend([union(None), union(Some(vec![0, 0, 2].into()))]);
    columns.push(Arc::new(StructArray::new(
        fields.clone().into(),
        members.clone(),
        ints.nulls().cloned(),
    )));
    columns.push(Arc::new(
        MapArray::new_from_strings(["a", "b", "c"].into_iter(), &ints, &[0, 2, 2, 3]).unwrap(),
    ));
    columns.push(new_null_array(&"List(Null)".parse().unwrap(), ROWS));
    columns.push(new_null_array(&DataType::FixedSizeBinary(3), ROWS));
    columns.extend([ints, texts, lists]);
    columns
}

fn mutate(bytes: &[u8], random: &mut fastrand::Rng) -> Vec<u8> {
    let mut bytes = bytes.to_vec();
    for _ in 0..random.usize(1..4) {
        if bytes.len() < 8 {
            break;
        }
        let at = random.usize(..bytes.len() - 7);
        let edge = [-1, i64::MAX, i64::MIN, 1 << 40, (1 << 31) - 1, 1 << 25][random.usize(..6)];
        match random.u8(..16) {
            0 => bytes.truncate(at),
            1..=4 => bytes[at & !7..][..8].copy_from_slice(&i64::to_le_bytes(edge)),
            5..=9 => bytes[at & !3] = random.u8(..30),
            _ => bytes[at] ^= 1 << random.u8(..8),
        }
    }
    bytes
}

fn read(function: &Arc<Definition>, messages: &[FlightData]) -> Result<Option<Results>, Error> {
    let mut reader = ReplyReader::new(function.clone(), "test".into(), MAX_ALLOCATION);
    messages
        .iter()
        .find_map(|message| reader.accept(message, Some(ROWS)).transpose())
        .transpose()
}

#[test]
fn a_mutated_reply_is_refused_or_is_a_valid_column() {
    let mut random = fastrand::Rng::with_seed(8815);
    let (mut refused, mut accepted) = (0, 0);
    for column in columns() {
        let batch =
            RecordBatch::try_from_iter_with_nullable([("y", column.clone(), true)]).unwrap();
        let info = FlightInfo {
            schema: frame_schema(batch.schema_ref()).into(),
            flight_descriptor: Some(FlightDescriptor::new_path(vec!["f".into()])),
            ..FlightInfo::default()
        };
        let function = Arc::new(
            Definition::read(&info, "", Volatility::Stable)
                .unwrap()
                .unwrap(),
        );
        assert_eq!(Definition::decode(&function.encode()).unwrap(), *function);
        let (mut encoder, first) = Encoder::new(batch.schema_ref());
        let (dictionaries, last) = encoder.encode(&batch).unwrap();
        let sound = [vec![first], dictionaries, vec![last]].concat();
        assert!(
            matches!(read(&function, &sound), Ok(Some(Results { values: same, .. })) if same == column.clone())
        );

        for _ in 0..2000 {
            let mut messages = sound.clone();
            let victim = &mut messages[random.usize(..sound.len())];
            let in_body = !victim.data_body.is_empty() && random.u8(..3) == 0;
            let part = if in_body {
                &mut victim.data_body
            } else {
                &mut victim.data_header
            };
            *part = mutate(part, &mut random).into();
            match read(&function, &messages) {
                Ok(Some(Results {
                    values: came,
                    is_scalar: false,
                    ..
                })) => {
                    assert_eq!((came.len(), came.data_type()), (ROWS, column.data_type()));
                    came.to_data().validate_full().unwrap();
                    arrow::compute::take(&came, &UInt8Array::from(vec![2, 1, 0]), None).unwrap();
                    accepted += 1;
                }
                _ => refused += 1,
            }
        }
        for _ in 0..300 {
            _ = Definition::decode(&mutate(&function.encode(), &mut random));
        }
    }
    assert!(
        refused > 10_000 && accepted > 1000,
        "{refused} refused, {accepted} accepted"
    );
    assert!(
        LARGEST_ALLOCATION.get() <= MAX_ALLOCATION,
        "{}",
        LARGEST_ALLOCATION.get()
    );
}
