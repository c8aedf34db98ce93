//! What the SQL files need and SQL cannot say.

use std::sync::Arc;

use datafusion::arrow::array::{
    ArrayRef, BooleanArray, Int32Array, RecordBatch, StringArray, UnionArray,
};
use datafusion::arrow::datatypes::{DataType, Field, UnionFields};
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::{
    ColumnarValue, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature, Volatility,
};
use datafusion::prelude::SessionContext;

/// Adds the table `unions(dense, sparse)`, both 7, 'seven' and a NULL number, and `identical(a, b)`.
pub fn add_test_tables(context: &SessionContext) -> Result<()> {
    let union =
        |offsets: Option<Vec<i32>>, numbers: Vec<_>, texts: Vec<&str>| -> Result<ArrayRef> {
            let members = UnionFields::from_fields([
                Field::new("number", DataType::Int32, true),
                Field::new("text", DataType::Utf8, true),
            ]);
            let children: Vec<ArrayRef> = vec![
                Arc::new(Int32Array::from(numbers)),
                Arc::new(StringArray::from(texts)),
            ];
            let ids = vec![0, 1, 0].into();
            Ok(Arc::new(UnionArray::try_new(
                members,
                ids,
                offsets.map(Into::into),
                children,
            )?))
        };
    let dense = union(Some(vec![0, 0, 1]), vec![Some(7), None], vec!["seven"])?;
    let sparse = union(None, vec![Some(7), Some(0), None], vec!["", "seven", ""])?;
    let columns = [("dense", dense, true), ("sparse", sparse, true)];
    context.register_batch("unions", RecordBatch::try_from_iter_with_nullable(columns)?)?;
    context.register_udf(ScalarUDF::from(Identical(Signature::any(
        2,
        Volatility::Immutable,
    ))));
    Ok(())
}

/// Stricter than `=`: it casts nothing, tells -0 from 0, and takes any type.
#[derive(Debug, PartialEq, Eq, Hash)]
struct Identical(Signature);

impl ScalarUDFImpl for Identical {
    fn name(&self) -> &str {
        "identical"
    }

    fn signature(&self) -> &Signature {
        &self.0
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(DataType::Boolean)
    }

    fn invoke_with_args(&self, call: ScalarFunctionArgs) -> Result<ColumnarValue> {
        let arrays = ColumnarValue::values_to_arrays(&call.args)?;
        let (left, right) = (&arrays[0], &arrays[1]);
        let same_type = left.data_type() == right.data_type();
        let same_row = |row| {
            let value = |array| ScalarValue::try_from_array(array, row);
            Ok(Some(same_type && value(left)? == value(right)?))
        };
        let rows = (0..left.len())
            .map(same_row)
            .collect::<Result<BooleanArray>>()?;
        Ok(ColumnarValue::Array(Arc::new(rows)))
    }
}
