//! Ballista's own codecs, extended with remote functions and the pipelining node.

use std::sync::Arc;

use ballista_core::serde::{BallistaLogicalExtensionCodec, BallistaPhysicalExtensionCodec};
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::TableProvider;
use datafusion::common::{DataFusionError, Result, TableReference, exec_datafusion_err};
use datafusion::datasource::file_format::FileFormatFactory;
use datafusion::execution::TaskContext;
use datafusion::logical_expr::{Extension, HigherOrderUDF, LogicalPlan, ScalarUDF};
use datafusion::physical_plan::ExecutionPlan;
use datafusion_flight_udf::pipeline::{
    PipelineExec, support_function, support_higher_order_function,
};
use datafusion_flight_udf::{RemoteFunctions, RemoteUdf};
use datafusion_proto::logical_plan::LogicalExtensionCodec;
use datafusion_proto::physical_plan::{
    PhysicalExtensionCodec, PhysicalPlanDecodeContext, PhysicalProtoConverterExtension,
};
use datafusion_proto::protobuf::PhysicalExprNode;
use prost::Message;

/// Marks our node, and its format's version. No protobuf message of Ballista's starts with 0.
const PIPELINE_MARK: &[u8] = b"\0flight-udf pipeline 1";

#[derive(Message)]
struct PipelineNode {
    #[prost(message, repeated, tag = "1")]
    exprs: Vec<PhysicalExprNode>,
    #[prost(bool, tag = "2")]
    under_limit: bool,
}

/// Any other function is left to be found by its name.
fn encode_udf(function: &ScalarUDF, buffer: &mut Vec<u8>) -> Result<()> {
    buffer.extend(
        RemoteUdf::of(function)
            .map(RemoteUdf::encode)
            .unwrap_or_default(),
    );
    Ok(())
}

fn decode_udf(functions: &RemoteFunctions, name: &str, bytes: &[u8]) -> Result<Arc<ScalarUDF>> {
    if bytes.is_empty() {
        return support_function(name).ok_or_else(|| unknown_function(name));
    }
    Ok(functions.decode(bytes)?)
}

fn decode_higher_order_function(name: &str) -> Result<Arc<HigherOrderUDF>> {
    support_higher_order_function(name).ok_or_else(|| unknown_function(name))
}

fn unknown_function(name: &str) -> DataFusionError {
    exec_datafusion_err!("{name} is neither a built-in nor a flight-udf function")
}

/// Carries logical plans from a client to the scheduler.
#[derive(Debug)]
pub struct LogicalCodec {
    functions: RemoteFunctions,
    ballista: BallistaLogicalExtensionCodec,
}

impl LogicalCodec {
    /// Decoded functions call the servers of `functions`.
    pub fn new(functions: RemoteFunctions) -> Self {
        let ballista = BallistaLogicalExtensionCodec::default();
        Self {
            functions,
            ballista,
        }
    }
}

impl LogicalExtensionCodec for LogicalCodec {
    fn try_encode_udf(&self, function: &ScalarUDF, buffer: &mut Vec<u8>) -> Result<()> {
        encode_udf(function, buffer)
    }

    fn try_decode_udf(&self, name: &str, bytes: &[u8]) -> Result<Arc<ScalarUDF>> {
        decode_udf(&self.functions, name, bytes)
    }

    fn try_decode_higher_order_function(
        &self,
        name: &str,
        _: &[u8],
    ) -> Result<Arc<HigherOrderUDF>> {
        decode_higher_order_function(name)
    }

    fn try_encode(&self, node: &Extension, buffer: &mut Vec<u8>) -> Result<()> {
        self.ballista.try_encode(node, buffer)
    }

    fn try_decode(
        &self,
        bytes: &[u8],
        inputs: &[LogicalPlan],
        context: &TaskContext,
    ) -> Result<Extension> {
        self.ballista.try_decode(bytes, inputs, context)
    }

    fn try_encode_table_provider(
        &self,
        name: &TableReference,
        table: Arc<dyn TableProvider>,
        buffer: &mut Vec<u8>,
    ) -> Result<()> {
        (self.ballista.try_encode_table_provider(name, table, buffer)).map_err(|_| {
            exec_datafusion_err!(
                "{name} is not in a file, so a cluster cannot read it: COPY it to one"
            )
        })
    }

    fn try_decode_table_provider(
        &self,
        bytes: &[u8],
        name: &TableReference,
        schema: SchemaRef,
        context: &TaskContext,
    ) -> Result<Arc<dyn TableProvider>> {
        self.ballista
            .try_decode_table_provider(bytes, name, schema, context)
    }

    fn try_encode_file_format(
        &self,
        buffer: &mut Vec<u8>,
        format: Arc<dyn FileFormatFactory>,
    ) -> Result<()> {
        self.ballista.try_encode_file_format(buffer, format)
    }

    fn try_decode_file_format(
        &self,
        bytes: &[u8],
        context: &TaskContext,
    ) -> Result<Arc<dyn FileFormatFactory>> {
        self.ballista.try_decode_file_format(bytes, context)
    }
}

/// Carries physical plans from the scheduler to its executors.
#[derive(Debug)]
pub struct PhysicalCodec {
    functions: RemoteFunctions,
    ballista: BallistaPhysicalExtensionCodec,
}

impl PhysicalCodec {
    /// Decoded functions call the servers of `functions`.
    pub fn new(functions: RemoteFunctions) -> Self {
        let ballista = BallistaPhysicalExtensionCodec::default();
        Self {
            functions,
            ballista,
        }
    }
}

impl PhysicalExtensionCodec for PhysicalCodec {
    fn try_encode_udf(&self, function: &ScalarUDF, buffer: &mut Vec<u8>) -> Result<()> {
        encode_udf(function, buffer)
    }

    fn try_decode_udf(&self, name: &str, bytes: &[u8]) -> Result<Arc<ScalarUDF>> {
        decode_udf(&self.functions, name, bytes)
    }

    fn try_decode_higher_order_function(
        &self,
        name: &str,
        _: &[u8],
    ) -> Result<Arc<HigherOrderUDF>> {
        decode_higher_order_function(name)
    }

    fn try_encode(
        &self,
        node: Arc<dyn ExecutionPlan>,
        buffer: &mut Vec<u8>,
        converter: &dyn PhysicalProtoConverterExtension,
    ) -> Result<()> {
        let Some(pipeline) = node.downcast_ref::<PipelineExec>() else {
            return self.ballista.try_encode(node, buffer, converter);
        };
        let encode = |expr| converter.physical_expr_to_proto(expr, self);
        let message = PipelineNode {
            exprs: pipeline.exprs().iter().map(encode).collect::<Result<_>>()?,
            under_limit: pipeline.under_limit(),
        };
        buffer.extend(PIPELINE_MARK);
        buffer.extend(message.encode_to_vec());
        Ok(())
    }

    fn try_decode(
        &self,
        bytes: &[u8],
        inputs: &[Arc<dyn ExecutionPlan>],
        context: &TaskContext,
        converter: &dyn PhysicalProtoConverterExtension,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let (Some(bytes), [input]) = (bytes.strip_prefix(PIPELINE_MARK), inputs) else {
            return self.ballista.try_decode(bytes, inputs, context, converter);
        };
        let message = PipelineNode::decode(bytes)
            .map_err(|error| exec_datafusion_err!("malformed PipelineExec in a plan: {error}"))?;
        let (schema, context) = (
            input.schema(),
            PhysicalPlanDecodeContext::new(context, self),
        );
        let decode = |expr| converter.proto_to_physical_expr(expr, &schema, &context);
        let exprs = message.exprs.iter().map(decode).collect::<Result<_>>()?;
        let pipeline = PipelineExec::try_new(Arc::clone(input), exprs, message.under_limit)?;
        Ok(Arc::new(pipeline))
    }
}
