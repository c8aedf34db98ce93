//! A program outside the workspace, on DataFusion without its default features.

use datafusion::arrow::array::AsArray;
use datafusion::arrow::datatypes::Int32Type;
use datafusion::logical_expr::registry::FunctionRegistry;
use datafusion::prelude::{SessionContext, lit};
use datafusion_flight_udf::RemoteFunctions;

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let address = std::env::args()
        .nth(1)
        .ok_or("give the server's HOST:PORT")?;
    let context = SessionContext::new();
    RemoteFunctions::connect(&address).await?.attach(&context)?;

    let call = context.udf("add_one")?.call(vec![lit(41)]);
    let batches = context.read_empty()?.select([call])?.collect().await?;
    assert_eq!(
        batches[0].column(0).as_primitive::<Int32Type>().value(0),
        42
    );
    println!("The outside program got its answer.");
    Ok(())
}
