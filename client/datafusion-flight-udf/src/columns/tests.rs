use std::sync::Arc;

use arrow::array::*;
use arrow::buffer::{NullBuffer, OffsetBuffer};
use arrow::datatypes::{DataType, Field, Int32Type, Int64Type, UnionFields};
use arrow::util::display::array_value_to_string;

use super::leaf::cast;
use super::*;

fn parse(text: &str) -> DataType {
    text.parse().unwrap()
}

fn shown(array: &dyn Array) -> Vec<String> {
    (0..array.len())
        .map(|row| array_value_to_string(array, row).unwrap())
        .collect()
}

#[test]
fn types_pass_only_where_no_value_can_change() {
    use Coercion::*;
    for (from, to, expected) in [
        ("Null", "List(Int32)", Always),
        ("Utf8View", "LargeUtf8", Always),
        ("Int32", "Utf8", Never),
        ("Utf8", "Binary", Never),
        ("Utf8", "Date32", Never),
        ("Boolean", "Int32", Never),
        ("Int32", "Int64", Always),
        ("Int64", "Int32", IfItFits),
        ("UInt32", "Int64", Always),
        ("UInt32", "Int32", IfItFits),
        ("Int8", "UInt64", IfItFits),
        ("Int32", "Float64", Always),
        ("Int32", "Float32", IfItFits),
        ("Int64", "Float64", IfItFits),
        ("Int32", "Decimal128(12, 2)", Always),
        ("Int32", "Decimal128(11, 2)", IfItFits),
        ("Decimal128(10, 2)", "Decimal256(20, 4)", Always),
        ("Decimal128(10, 2)", "Decimal128(10, 4)", IfItFits),
        ("Decimal32(3, 1)", "Float64", IfItFits),
        ("Timestamp(s)", "Timestamp(ns)", Always),
        ("Timestamp(ns)", "Timestamp(s)", IfItFits),
        ("Timestamp(s)", "Timestamp(s, \"UTC\")", Never),
        ("Date32", "Timestamp(s)", Never),
        ("Dictionary(Int8, Int32)", "Int64", Always),
        ("FixedSizeList(2 x Int32)", "LargeList(Int64)", Always),
        ("List(Int32)", "FixedSizeList(2 x Int32)", IfItFits),
        ("List(Int64)", "List(Utf8)", Never),
        (
            "Struct(\"a\": Int32, \"b\": Int32)",
            "Struct(\"b\": Int32, \"a\": Int32)",
            Never,
        ),
    ] {
        assert_eq!(
            coercion(&parse(from), &parse(to)),
            expected,
            "{from} for {to}"
        );
    }
}

#[test]
fn a_literal_fits_only_unchanged() {
    for (text, from, to, expected) in [
        ("41", "Int64", "Int32", Some("41")),
        ("-2147483648", "Int64", "Int32", Some("-2147483648")),
        ("2147483648", "Int64", "Int32", None),
        ("-1", "Int64", "UInt8", None),
        ("2.0", "Float64", "Int32", Some("2")),
        ("1.5", "Float64", "Int32", None),
        ("NaN", "Float64", "Int32", None),
        ("1.5", "Float64", "Float32", Some("1.5")),
        ("1.5", "Float64", "Float16", Some("1.5")),
        ("-0.0", "Float64", "Float32", Some("-0.0")),
        ("NaN", "Float64", "Float32", Some("NaN")),
        ("0.1", "Float64", "Float32", None),
        ("1e300", "Float64", "Float32", None),
        (
            "9007199254740992",
            "Int64",
            "Float64",
            Some("9007199254740992.0"),
        ),
        ("9007199254740993", "Int64", "Float64", None),
        ("1152921504606847000", "Int64", "Float64", None),
        ("9223372036854775807", "Int64", "Float64", None),
        ("-0.1", "Float64", "Decimal128(3, 2)", Some("-0.10")),
        ("1.234", "Float64", "Decimal128(5, 2)", None),
        (
            "12345678901234567890.12",
            "Float64",
            "Decimal128(38, 2)",
            None,
        ),
        (
            "1.5",
            "Float64",
            "Decimal128(38, 18)",
            Some("1.500000000000000000"),
        ),
        ("1.2345678901234567", "Float64", "Decimal128(38, 18)", None),
        ("1000", "Int64", "Decimal128(5, 2)", None),
        ("0", "Int64", "Decimal32(5, 2)", Some("0.00")),
        ("0.10", "Decimal128(5, 2)", "Float64", Some("0.1")),
        ("10.00", "Decimal128(5, 2)", "Int8", Some("10")),
        ("1.25", "Decimal128(5, 2)", "Decimal128(5, 1)", None),
        (
            "1969-12-31T23:59:59",
            "Timestamp(ns)",
            "Timestamp(s)",
            Some("1969-12-31T23:59:59"),
        ),
        (
            "1969-12-31T23:59:59.5",
            "Timestamp(ns)",
            "Timestamp(s)",
            None,
        ),
        ("9999-01-01T00:00:00", "Timestamp(s)", "Timestamp(ns)", None),
        (
            "2020-02-29",
            "Date32",
            "Date64",
            Some("2020-02-29T00:00:00"),
        ),
        ("12:30:00", "Time64(ns)", "Time32(s)", Some("12:30:00")),
        ("12:30:00", "Time32(s)", "Time64(us)", Some("12:30:00")),
        ("ab", "Binary", "FixedSizeBinary(2)", Some("6162")),
        ("abc", "Binary", "FixedSizeBinary(2)", None),
    ] {
        let literal = cast(&StringArray::from(vec![text]), &parse(from)).unwrap();
        let fitted = convert(&literal, &parse(to))
            .ok()
            .map(|array| shown(&array).remove(0));
        assert_eq!(fitted.as_deref(), expected, "{text} as {from} for {to}");
    }
}

#[test]
fn whatever_passes_by_its_type_converts() {
    let types = "Null;Int8;Int16;Int32;Int64;UInt8;UInt16;UInt32;UInt64;Float16;Float32;Float64;\
        Decimal32(9, 2);Decimal64(18, 4);Decimal128(38, 6);Decimal256(76, 10);Utf8;LargeUtf8;Utf8View;\
        Binary;LargeBinary;BinaryView;FixedSizeBinary(2);Date32;Date64;Time32(s);Time32(ms);Time64(us);\
        Time64(ns);Duration(s);Duration(ns);Timestamp(s);Timestamp(ns);Timestamp(s, \"+01:00\");\
        Timestamp(ms, \"Europe/Paris\");Interval(YearMonth);Interval(DayTime);Interval(MonthDayNano);\
        List(Int32);LargeList(Int64);FixedSizeList(2 x Int32);Dictionary(Int8, Utf8View);\
        Dictionary(UInt16, List(Int64));Dictionary(Int32, Boolean);Boolean;Struct(\"a\": Int8);Struct(\"a\": Float64)";
    let types: Vec<_> = types.split(';').map(parse).collect();
    for (from, to) in types
        .iter()
        .flat_map(|from| types.iter().map(move |to| (from, to)))
    {
        if coercion(from, to) == Coercion::Always {
            let converted = convert(&new_null_array(from, 3), to);
            let converted = converted.unwrap_or_else(|error| panic!("{from} for {to}: {error}"));
            assert_eq!(
                (converted.data_type(), converted.logical_null_count()),
                (to, 3)
            );
        }
    }
}

#[test]
fn list_views_runs_and_dictionaries_are_spelled_out() {
    let item = Arc::new(Field::new("item", DataType::Int32, true));
    let values = Arc::new(Int32Array::from(vec![1, 2, 3]));
    let views = ListViewArray::new(item, vec![2, 0].into(), vec![1, 3].into(), values, None);
    let runs: RunArray<Int32Type> = ["a", "a", "b", "c"].into_iter().collect();
    let words: DictionaryArray<Int32Type> = [Some("x"), None, Some("y"), Some("x")]
        .into_iter()
        .collect();
    let cases: [(ArrayRef, _, &[&str]); 4] = [
        (Arc::new(views), "List(Int64)", &["[3]", "[1, 2, 3]"]),
        (Arc::new(runs.slice(1, 2)), "Utf8View", &["a", "b"]),
        (Arc::new(words.slice(1, 3)), "Utf8", &["", "y", "x"]),
        (
            Arc::new(words.slice(1, 3)),
            "Dictionary(Int8, LargeUtf8)",
            &["", "y", "x"],
        ),
    ];
    for (array, to, expected) in cases {
        let converted = convert(&array, &parse(to)).unwrap();
        assert_eq!(converted.data_type(), &parse(to));
        assert_eq!(shown(&converted), expected);
    }
}

#[test]
fn a_slice_leaves_the_other_rows_behind() {
    let texts: ArrayRef = Arc::new(StringViewArray::from_iter_values(
        (0..100).map(|i| format!("{i:>1000}")),
    ));
    let item = Arc::new(Field::new("item", DataType::Utf8View, true));
    let members = UnionFields::try_new([5], [item.clone()]).unwrap();
    let offsets = Some((0..100).collect());
    let union =
        UnionArray::try_new(members, vec![5; 100].into(), offsets, vec![texts.clone()]).unwrap();
    let columns: [ArrayRef; 4] = [
        Arc::new(ListArray::new(
            item,
            OffsetBuffer::from_lengths([1; 100]),
            texts.clone(),
            None,
        )),
        Arc::new(DictionaryArray::new(
            Int32Array::from_iter_values(0..100),
            texts.clone(),
        )),
        Arc::new(union),
        texts,
    ];
    for column in columns {
        let slice = column.slice(51, 2);
        let compact = convert(&slice, slice.data_type()).unwrap();
        assert_eq!(shown(&compact), shown(&slice));
        assert!(
            compact.get_buffer_memory_size() < 4000,
            "{}",
            slice.data_type()
        );
        assert!(
            (2000..2100).contains(&wire_size(&slice)),
            "{}",
            slice.data_type()
        );
    }
}

#[test]
fn only_a_visible_null_is_forbidden() {
    let lists = [
        Some(vec![Some(1)]),
        Some(vec![None]),
        None,
        Some(vec![Some(2), None]),
    ];
    let lists: ArrayRef = Arc::new(ListArray::from_iter_primitive::<Int64Type, _, _>(lists));
    let member = Field::new("ids", lists.data_type().clone(), true);
    let valid = NullBuffer::from(vec![true, false, true, true]);
    let column = StructArray::new(vec![member].into(), vec![lists], Some(valid));
    let declared = Field::new("", parse("Struct(\"ids\": List(non-null Int64))"), true);

    let null = find_forbidden_null(&column, &declared).unwrap();
    assert_eq!((null.row, null.path.as_str()), (3, ".ids[]"));
    assert!(find_forbidden_null(&column.slice(0, 3), &declared).is_none());
}
