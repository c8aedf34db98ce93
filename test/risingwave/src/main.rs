//! Calls test/fixtures/engines/functions.ts through `arrow-udf-runtime`, with batches shaped like
//! RisingWave's: no column names, and decimals and JSON as tagged text.

use std::collections::HashMap;
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::Int32Type;
use arrow_array::{ArrayRef, Int32Array, ListArray, RecordBatch, StringArray};
use arrow_schema::{DataType, Field, Schema};
use arrow_udf_runtime::remote::{Client, Error};

const EXTENSION: &str = "ARROW:extension:name";

fn plain(data_type: &DataType) -> Field {
    Field::new("", data_type.clone(), true)
}

fn tagged_text(extension: &str) -> Field {
    plain(&DataType::Utf8).with_metadata(HashMap::from([(EXTENSION.into(), extension.into())]))
}

fn texts(values: &[Option<&str>]) -> ArrayRef {
    Arc::new(StringArray::from(values.to_vec()))
}

/// Checks the signature as `CREATE FUNCTION` does, then makes one call. The result has the argument's tag.
async fn call(
    client: &Client,
    name: &str,
    field: Field,
    column: ArrayRef,
) -> Result<ArrayRef, Error> {
    let function = client.get(name).await?;
    assert_eq!(
        (
            function.args.fields().len(),
            function.returns.fields().len()
        ),
        (1, 1)
    );
    let (argument, result) = (function.args.field(0), function.returns.field(0));
    assert!(
        argument.data_type().equals_datatype(field.data_type()),
        "{name} takes {argument}"
    );
    let tag = field.metadata().get(EXTENSION).cloned();
    assert_eq!(argument.metadata().get(EXTENSION), tag.as_ref());

    let batch = RecordBatch::try_new(Arc::new(Schema::new(vec![field])), vec![column])?;
    let reply = client.call(name, &batch).await?;
    assert_eq!(
        reply.num_columns(),
        1,
        "a second column would be read as errors"
    );
    assert_eq!(reply.column(0).data_type(), result.data_type());
    assert_eq!(
        reply.schema().field(0).metadata().get(EXTENSION),
        tag.as_ref()
    );
    println!("answered: {name}");
    Ok(Arc::clone(reply.column(0)))
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let address = std::env::args()
        .nth(1)
        .ok_or("give the server's HOST:PORT")?;
    let client = Client::connect(format!("http://{address}")).await?;
    assert_eq!(client.protocol_version(), 2);
    assert!(
        client
            .list()
            .await?
            .iter()
            .any(|function| function.name == "add_one")
    );

    let numbers = Arc::new(Int32Array::from_iter(
        (0..1024).map(|x| (x != 7).then_some(x)),
    ));
    let reply = call(&client, "add_one", plain(&DataType::Int32), numbers.clone()).await?;
    assert_eq!(reply.as_primitive::<Int32Type>(), &numbers.unary(|x| x + 1));

    let words = texts(&[Some("grüße"), None]);
    let reply = call(&client, "shout@risingwave", plain(&DataType::Utf8), words).await?;
    assert_eq!(&reply, &texts(&[Some("GRÜSSE"), None]));

    let lists = [Some(vec![Some(1), None, Some(2)]), Some(vec![]), None];
    let lists: ArrayRef = Arc::new(ListArray::from_iter_primitive::<Int32Type, _, _>(lists));
    let reply = call(&client, "total@risingwave", plain(lists.data_type()), lists).await?;
    assert_eq!(
        reply.as_primitive::<Int32Type>(),
        &Int32Array::from(vec![Some(3), Some(0), None])
    );

    let decimal = || tagged_text("arrowudf.decimal");
    let amounts = texts(&[Some("12345678901234567.89"), Some("-0.5"), None]);
    let reply = call(&client, "negate@risingwave", decimal(), amounts).await?;
    assert_eq!(
        &reply,
        &texts(&[Some("-12345678901234567.89"), Some("0.50"), None])
    );

    let documents = texts(&[Some(r#"{"a": [1, "é"]}"#), None]);
    let reply = call(
        &client,
        "wrap_json@risingwave",
        tagged_text("arrowudf.json"),
        documents,
    )
    .await?;
    assert_eq!(
        &reply,
        &texts(&[Some(r#"{"wrapped":{"a":[1,"é"]}}"#), None])
    );

    let too_fine = call(
        &client,
        "negate@risingwave",
        decimal(),
        texts(&[Some("0.125")]),
    )
    .await;
    assert!(too_fine.is_err_and(|error| error.to_string().contains("negate")));
    let thrown = call(&client, "refuse", plain(&DataType::Int32), numbers).await;
    assert!(thrown.is_err_and(|error| error.to_string().contains("RangeError")));
    assert!(client.get("no_such_function").await.is_err());

    println!("arrow-udf-runtime's client passed");
    Ok(())
}
