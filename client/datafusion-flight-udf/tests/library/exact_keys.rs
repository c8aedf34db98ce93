//! Seeded columns of every type give the same results shared and unshared, on the real server.
//!
//! Values come from small sets that differ as little as values can, so that they repeat, and so that
//! a key which missed a difference would give one row another's result.

use std::sync::Arc;

use arrow::array::*;
use arrow::buffer::{Buffer, NullBuffer, OffsetBuffer};
use arrow::compute::cast;
use arrow::datatypes::{DataType, Field, UnionMode};
use datafusion::datasource::MemTable;
use datafusion::prelude::{SessionConfig, SessionContext};
use datafusion_flight_udf::{CallCounts, RemoteFunctions, RemoteUdf};
use fastrand::Rng;

use crate::support::node::Node;
use crate::support::*;

const TYPES: &str = concat!(
    env!("CARGO_MANIFEST_DIR"),
    "/../../test/fixtures/sql/types.js"
);
const PARTITIONS: usize = 3;
const BATCHES: usize = 3;
const ROWS: usize = 32;
const TEXTS: [&str; 8] = [
    "",
    "\0",
    "a",
    "aa",
    "twelve bytes",
    "twelve bytes\0",
    "more than twelve bytes",
    "more than twelve bytez",
];

fn fixed_width(data_type: &DataType, width: usize, rng: &mut Rng) -> Vec<u8> {
    let (sign, all_ones) = (1 << (8 * width.min(8) - 1), -1);
    let choices: &[i128] = match data_type {
        // 0, -0, the least number above 0, and a NaN.
        _ if data_type.is_floating() => &[0, sign, 1, all_ones],
        DataType::Date64 => &[0, 86_400_000],
        DataType::Time32(_) | DataType::Time64(_) => &[0, 1, 256],
        _ => &[0, 1, 256, 1 << 64, all_ones],
    };
    let value = *rng.choice(choices).unwrap();
    let mut bytes = value.to_le_bytes().to_vec();
    bytes.resize(width, if value < 0 { 255 } else { 0 });
    bytes
}

/// A NULL has a value beneath it, as it may.
fn column(field: &Field, rows: usize, rng: &mut Rng) -> ArrayRef {
    use DataType::*;
    let data_type = field.data_type();
    let nulls = NullBuffer::from_iter((0..rows).map(|_| !field.is_nullable() || rng.u8(..5) > 0));
    let data = ArrayData::builder(data_type.clone()).len(rows);
    let data = match data_type {
        Null => return new_null_array(data_type, rows),
        Boolean => {
            let values = BooleanArray::from_iter((0..rows).map(|_| Some(rng.bool())));
            values.into_data().into_builder()
        }
        Utf8 | LargeUtf8 | Utf8View | Binary | LargeBinary | BinaryView => {
            let texts =
                StringArray::from_iter_values((0..rows).map(|_| rng.choice(TEXTS).unwrap()));
            cast(&texts, data_type).unwrap().into_data().into_builder()
        }
        List(item) | LargeList(item) | Map(item, _) => {
            let longest = if matches!(data_type, Map(..)) { 1 } else { 2 };
            let lengths = Vec::from_iter((0..rows).map(|_| rng.usize(..=longest)));
            let items = column(item, lengths.iter().sum(), rng).into_data();
            let offsets = match data_type {
                LargeList(_) => OffsetBuffer::<i64>::from_lengths(lengths)
                    .into_inner()
                    .into(),
                _ => OffsetBuffer::<i32>::from_lengths(lengths)
                    .into_inner()
                    .into(),
            };
            data.add_buffer(offsets).add_child_data(items)
        }
        FixedSizeList(item, size) => {
            data.add_child_data(column(item, rows * *size as usize, rng).into_data())
        }
        Struct(members) => data.child_data(
            members
                .iter()
                .map(|it| column(it, rows, rng).into_data())
                .collect(),
        ),
        Dictionary(key, values) => {
            let values = column(&Field::new("", *values.clone(), false), 6, rng);
            let keys = Int8Array::from_iter_values((0..rows).map(|_| rng.i8(0..6)));
            let keys = cast(&keys, key).unwrap().into_data().into_builder();
            keys.data_type(data_type.clone())
                .add_child_data(values.into_data())
        }
        Union(members, mode) => {
            let ids = Vec::from_iter(members.iter().map(|(id, _)| id));
            let ids = (0..rows).map(|_| *rng.choice(&ids).unwrap()).collect();
            let offsets = (*mode == UnionMode::Dense).then(|| (0..rows as i32).collect());
            let columns = members
                .iter()
                .map(|(_, it)| column(it, rows, rng))
                .collect();
            return Arc::new(UnionArray::try_new(members.clone(), ids, offsets, columns).unwrap());
        }
        _ => {
            let width = match data_type {
                FixedSizeBinary(width) => *width as usize,
                _ => data_type.primitive_width().unwrap(),
            };
            let bytes = Vec::from_iter((0..rows).flat_map(|_| fixed_width(data_type, width, rng)));
            data.add_buffer(Buffer::from_slice_ref(bytes))
        }
    };
    make_array(data.nulls(Some(nulls)).build().unwrap())
}

/// Makes `t` a table of slices, with the columns `c0`, `c1` and so on.
fn fill_table(ctx: &SessionContext, types: &[DataType], rng: &mut Rng) {
    let mut batch = |_| {
        let columns = types.iter().enumerate().map(|(at, data_type)| {
            let whole = column(&Field::new("", data_type.clone(), true), ROWS + 5, rng);
            (format!("c{at}"), whole.slice(3, ROWS), true)
        });
        RecordBatch::try_from_iter_with_nullable(columns).unwrap()
    };
    let partitions =
        Vec::from_iter((0..PARTITIONS).map(|_| Vec::from_iter((0..BATCHES).map(&mut batch))));
    let table = MemTable::try_new(partitions[0][0].schema(), partitions).unwrap();
    ctx.deregister_table("t").unwrap();
    ctx.register_table("t", Arc::new(table)).unwrap();
}

/// Arrow compares floats by their bits, as is wanted, but also the members that a sparse union does
/// not use.
fn comparable(column: &ArrayRef) -> ArrayRef {
    let Some(union) = column.as_union_opt() else {
        return column.clone();
    };
    let row = |row| format!("{} {:?}", union.type_id(row), union.value(row));
    Arc::new(StringArray::from_iter_values((0..union.len()).map(row)))
}

async fn assert_same_either_way(ctx: &SessionContext, calls: &str) {
    let run = async |sharing_bytes: usize| {
        query(
            ctx,
            &format!("SET flight_udf.sharing_bytes = {sharing_bytes}"),
        )
        .await;
        let counts = CallCounts::start(ctx);
        let frame = ctx
            .sql(&format!("SELECT {calls} FROM t"))
            .await
            .expect(calls);
        let results = frame.collect_partitioned().await.expect(calls);
        let shared: u64 = counts.by_function().values().map(|it| it.shared_rows).sum();
        let columns = results.iter().flatten().flat_map(RecordBatch::columns);
        (Vec::from_iter(columns.map(comparable)), shared)
    };
    let (expected, none) = run(0).await;
    assert_eq!(none, 0, "{calls}");
    // The smaller tables are emptied again and again.
    for bytes in [1 << 20, 3000] {
        let (results, shared) = run(bytes).await;
        assert_eq!(results, expected, "{calls}");
        assert!(shared > 0, "{calls} shared nothing");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn shared_results_equal_unshared_ones() {
    let folder = tempfile::tempdir().unwrap();
    let node = Node::start(folder.path(), "127.0.0.1:0", &[TYPES]);
    let config = SessionConfig::new().with_target_partitions(PARTITIONS);
    let ctx = SessionContext::new_with_config(config.with_batch_size(ROWS));
    let functions = RemoteFunctions::connect(&node.address).await.unwrap();
    functions.attach(&ctx).unwrap();
    let rng = &mut Rng::with_seed(14);

    let mut identities = functions.udfs();
    identities.retain(|udf| udf.name().starts_with("batch_"));
    assert!(identities.len() > 50);
    for udf in identities {
        let declared = RemoteUdf::of(&udf).unwrap().arg_fields()[0].data_type();
        fill_table(&ctx, std::slice::from_ref(declared), rng);
        assert_same_either_way(&ctx, &format!("{}(c0)", udf.name())).await;
    }

    for texts in ["Utf8", "Utf8View", "Dictionary(Int8, Utf8)"] {
        let texts: DataType = texts.parse().unwrap();
        fill_table(&ctx, &[texts.clone(), texts, DataType::Float64], rng);
        for calls in [
            "spell(c0, c1, c2), spell(c1, c0, c2)",
            "spell(c0, '', c2), spell(c0, NULL, c2), spell('', c0, c2), spell(c0, 'a', c2)",
            "spell(c0, c1, 0.0) AS a, spell(c1, c0, -0.0) AS b",
            "label(c0, c1, c2)",
        ] {
            assert_same_either_way(&ctx, calls).await;
        }
    }
}
